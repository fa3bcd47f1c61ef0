package server

import (
	"container/list"
	"crypto/tls"
	"net"
	"net/http"
	"sync"
)

// connTracker limits the number of open connections, and so the memory that slow clients can hold. At the limit it
// closes the connection that has gone longest without a change of state, so that a new client can always connect.
type connTracker struct {
	limit int

	mu sync.Mutex
	// order holds each net.Conn, sorted by its last change of state, oldest first.
	order    list.List
	elements map[net.Conn]*list.Element
	// unread holds the connections whose first request has not been read yet.
	unread map[net.Conn]bool
}

func newConnTracker(limit int) *connTracker {
	return &connTracker{limit: limit, elements: map[net.Conn]*list.Element{}, unread: map[net.Conn]bool{}}
}

// track is the ConnState hook of an http.Server.
func (c *connTracker) track(conn net.Conn, state http.ConnState) {
	evicted := c.update(conn, state)
	if secure, ok := evicted.(*tls.Conn); ok {
		evicted = secure.NetConn() // Sending close_notify would block on a client that does not read.
	}
	if evicted != nil {
		_ = evicted.Close()
	}
}

func (c *connTracker) update(conn net.Conn, state http.ConnState) (evicted net.Conn) {
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.unread, conn)
	switch element := c.elements[conn]; {
	case state == http.StateNew:
		c.elements[conn], c.unread[conn] = c.order.PushBack(conn), true
		if c.order.Len() > c.limit {
			evicted, _ = c.order.Remove(c.order.Front()).(net.Conn)
			delete(c.elements, evicted)
		}
	case element == nil:
	case state == http.StateClosed || state == http.StateHijacked:
		c.order.Remove(element)
		delete(c.elements, conn)
	default:
		c.order.MoveToBack(element)
	}
	return evicted
}

func (c *connTracker) count() (open, unread int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return len(c.elements), len(c.unread)
}
