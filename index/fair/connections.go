package fair

import (
	"container/list"
	"crypto/tls"
	"net"
	"net/http"
	"sync"
	"time"
)

// Watch sets a server's limits on connections. When one too many arrives, the client that
// has the most loses its oldest.
func (g *Guard) Watch(server *http.Server) {
	const descriptorsEach = 3 // its socket, a file that it is sent, and a share of all else
	g.connections.limit = min(g.Connections, descriptorLimit()/descriptorsEach)
	server.ReadHeaderTimeout = g.Stall
	server.IdleTimeout = 2 * time.Minute
	server.MaxHeaderBytes = 64 << 10
	server.HTTP2 = &http.HTTP2Config{MaxConcurrentStreams: 100, WriteByteTimeout: g.Stall}
	server.ConnState = func(connection net.Conn, state http.ConnState) {
		if secured, isTLS := connection.(*tls.Conn); isTLS {
			connection = secured.NetConn() // closing that one waits for no reader
		}
		switch state {
		case http.StateNew:
			limitUnsent(connection)
			g.connections.add(connection)
		case http.StateClosed, http.StateHijacked:
			g.connections.remove(connection)
		}
	}
}

type connections struct {
	limit int

	mu       sync.Mutex
	elements map[net.Conn]*list.Element
	byClient map[string]*list.List // of net.Conn, oldest first
}

func (c *connections) add(connection net.Conn) {
	if surplus := c.admit(connection); surplus != nil {
		c.remove(surplus)
		_ = surplus.Close() // its handler sees the error
	}
}

// admit returns the connection that must go, if there are too many.
func (c *connections) admit(connection net.Conn) net.Conn {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.elements == nil {
		c.elements, c.byClient = map[net.Conn]*list.Element{}, map[string]*list.List{}
	}
	client := Client(connection.RemoteAddr().String())
	if c.byClient[client] == nil {
		c.byClient[client] = list.New()
	}
	c.elements[connection] = c.byClient[client].PushBack(connection)
	if len(c.elements) <= c.limit {
		return nil
	}
	var most *list.List
	for _, open := range c.byClient {
		if most == nil || open.Len() > most.Len() {
			most = open
		}
	}
	return most.Front().Value.(net.Conn)
}

func (c *connections) remove(connection net.Conn) {
	c.mu.Lock()
	defer c.mu.Unlock()
	element, known := c.elements[connection]
	if !known {
		return
	}
	delete(c.elements, connection)
	client := Client(connection.RemoteAddr().String())
	c.byClient[client].Remove(element)
	if c.byClient[client].Len() == 0 {
		delete(c.byClient, client)
	}
}
