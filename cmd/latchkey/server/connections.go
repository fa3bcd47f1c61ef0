package server

import (
	"container/list"
	"crypto/tls"
	"net"
	"net/http"
	"sync"
)

// connections bounds how many are open, and with that the memory that slow
// clients can hold. At the limit it closes the one that has gone longest
// without finishing anything, so a new caller always gets in.
type connections struct {
	limit int

	mu sync.Mutex
	// order holds each net.Conn, the one longest in its state first.
	order  list.List
	places map[net.Conn]*list.Element
	// unread are those whose first request has not been read yet.
	unread map[net.Conn]bool
}

func newConnections(limit int) *connections {
	return &connections{limit: limit, places: map[net.Conn]*list.Element{}, unread: map[net.Conn]bool{}}
}

// track is an http.Server's ConnState.
func (c *connections) track(conn net.Conn, state http.ConnState) {
	evicted := c.note(conn, state)
	if secure, ok := evicted.(*tls.Conn); ok {
		evicted = secure.NetConn() // TLS's farewell would wait for a client that does not read.
	}
	if evicted != nil {
		_ = evicted.Close()
	}
}

func (c *connections) note(conn net.Conn, state http.ConnState) (evicted net.Conn) {
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.unread, conn)
	switch place := c.places[conn]; {
	case state == http.StateNew:
		c.places[conn], c.unread[conn] = c.order.PushBack(conn), true
		if c.order.Len() > c.limit {
			evicted, _ = c.order.Remove(c.order.Front()).(net.Conn)
			delete(c.places, evicted)
		}
	case place == nil:
	case state == http.StateClosed || state == http.StateHijacked:
		c.order.Remove(place)
		delete(c.places, conn)
	default:
		c.order.MoveToBack(place)
	}
	return evicted
}

func (c *connections) count() (open, unread int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return len(c.places), len(c.unread)
}
