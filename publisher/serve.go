package publisher

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"os/exec"
	"time"

	"github.com/granary/granary/publisher/internal/policy"
)

// publicURL is the configured one, or else that of the address listened on.
func publicURL(p *policy.Policy, address string) string {
	if p.Server.PublicURL != "" {
		return p.Server.PublicURL
	}
	if host, port, err := net.SplitHostPort(address); err == nil && (host == "" || net.ParseIP(host).IsUnspecified()) {
		address = net.JoinHostPort("127.0.0.1", port)
	}
	if p.Server.TLSCertificate != "" {
		return "https://" + address
	}
	return "http://" + address
}

// Serve runs the service until ctx ends, then lets the requests in progress finish.
// ready, if set, is called once it answers; an error from it stops the service.
func Serve(ctx context.Context, config Config, ready func(*Service) error) error {
	p, err := config.policy()
	if err != nil {
		return err
	}
	if _, err := exec.LookPath("git"); err != nil {
		return errors.New("the service needs git on PATH, to serve clones and to repack; install it")
	}
	log := config.logger(p)
	server := &http.Server{ErrorLog: slog.NewLogLogger(log.Handler(), slog.LevelWarn)}
	if p.Server.TLSCertificate != "" {
		certificate, err := tls.LoadX509KeyPair(p.Server.TLSCertificate, p.Server.TLSKey)
		if err != nil {
			return fmt.Errorf("server.tls_certificate and server.tls_key: %w", err)
		}
		server.TLSConfig = &tls.Config{Certificates: []tls.Certificate{certificate}, MinVersion: tls.VersionTLS12}
	}
	listener, err := net.Listen("tcp", p.Server.Listen)
	if err != nil {
		return fmt.Errorf("%w; choose another address with --listen HOST:PORT", err)
	}
	defer listener.Close()
	if address, ok := listener.Addr().(*net.TCPAddr); ok && !address.IP.IsLoopback() && p.Server.PublicURL == "" {
		log.Warn("links and download URLs need the address that users reach; set --public-url")
	}
	s, err := open(ctx, p, log, publicURL(p, listener.Addr().String()))
	if err != nil {
		return err
	}
	server.Handler = s
	s.guard.Watch(server)
	err = s.run(ctx, server, listener, ready)
	return errors.Join(err, s.Close())
}

func (s *Service) run(ctx context.Context, server *http.Server, listener net.Listener, ready func(*Service) error) (err error) {
	failed := make(chan error, 1)
	go func() {
		if server.TLSConfig != nil {
			failed <- server.ServeTLS(listener, "", "")
		} else {
			failed <- server.Serve(listener)
		}
	}()
	s.log.Info("serving", "url", s.url, "listen", listener.Addr().String(), "data", string(s.folder), "policy", s.policy.File)
	if ready != nil {
		err = ready(s)
	}
	if err == nil {
		s.warnWithoutAdmin(ctx) // which ready may have made
		select {
		case err = <-failed:
		case <-ctx.Done():
		}
	}
	s.log.Info("stopping")
	drain, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Duration(s.policy.Server.Drain))
	defer cancel()
	if unfinished := server.Shutdown(drain); unfinished != nil {
		s.log.Warn("requests were still running at the end of server.drain, and are cut off")
		_ = server.Close() // its listener is closed already
	}
	return err
}
