//go:build !unix

package testdb

import (
	"fmt"
	"net/url"
)

func startCluster() (*url.URL, func() error, error) {
	return nil, nil, fmt.Errorf("%w (on this system only the latter works)", errNoPostgres)
}

func memoryDir() string { return "" }
