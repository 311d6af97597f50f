// Package publisher is granary's service: it checks who may write, commits what they
// send, and serves the static tree, the git repositories, the JSON API and the web pages.
//
// The files of this package only wire together the parts under internal/.
package publisher

import (
	"cmp"
	"context"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"slices"
	"strings"
	"sync"

	"github.com/granary/granary/index/fair"
	"github.com/granary/granary/publisher/internal/auth/access"
	"github.com/granary/granary/publisher/internal/auth/mail"
	"github.com/granary/granary/publisher/internal/ecosystem"
	"github.com/granary/granary/publisher/internal/http/httpapi"
	"github.com/granary/granary/publisher/internal/http/request"
	"github.com/granary/granary/publisher/internal/ops/delivery"
	"github.com/granary/granary/publisher/internal/ops/health"
	"github.com/granary/granary/publisher/internal/ops/metrics"
	"github.com/granary/granary/publisher/internal/ops/mirrors"
	"github.com/granary/granary/publisher/internal/policy"
	"github.com/granary/granary/publisher/internal/storage/layout"
)

// Config is what the command line may say. An empty field leaves it to policy.toml.
type Config struct {
	PolicyFile string
	Data       string
	Listen     string
	PublicURL  string
	// Log takes the service's log. It is discarded if nil.
	Log io.Writer
}

func (c Config) policy() (*policy.Policy, error) {
	p, err := policy.Load(c.PolicyFile)
	if err != nil {
		return nil, err
	}
	server := &p.Server
	server.Data = cmp.Or(c.Data, server.Data)
	server.Listen = cmp.Or(c.Listen, server.Listen)
	server.PublicURL = strings.TrimRight(cmp.Or(c.PublicURL, server.PublicURL), "/")
	return p, policy.CheckURL("--public-url", c.PublicURL)
}

func (c Config) logger(p *policy.Policy) *slog.Logger {
	options := &slog.HandlerOptions{Level: p.Server.LogLevel}
	switch {
	case c.Log == nil:
		return slog.New(slog.DiscardHandler)
	case p.Server.LogFormat == "json":
		return slog.New(slog.NewJSONHandler(c.Log, options))
	default:
		return slog.New(slog.NewTextHandler(c.Log, options))
	}
}

// Service is a running registry. It is an http.Handler.
type Service struct {
	policy *policy.Policy
	log    *slog.Logger
	folder layout.Folder
	url    string
	idle   bool // a command has opened it for its storage alone

	storage
	accounts *accounts
	mail     *mail.Sender
	access   *access.Checker
	reads
	writes
	mirrors *mirrors.Table
	hooks   *delivery.Hooks
	metrics *metrics.Metrics
	health  *health.Checker

	auth       *request.Authenticator
	guard      *fair.Guard
	api        *httpapi.Router
	ecosystems map[string]ecosystem.Routes // by format
	pages      *http.ServeMux              // serves / and /ui/

	chores     []func(ctx context.Context)
	stopChores context.CancelFunc
	running    sync.WaitGroup
	closers    []func() error
}

// Open takes a data folder, sets it up if it is empty, and repairs what an unclean stop
// left. It does not listen: see [Serve].
func Open(ctx context.Context, config Config) (*Service, error) {
	p, err := config.policy()
	if err != nil {
		return nil, err
	}
	return open(ctx, p, config.logger(p), publicURL(p, p.Server.Listen))
}

func open(ctx context.Context, p *policy.Policy, log *slog.Logger, url string) (*Service, error) {
	s := &Service{policy: p, log: log, folder: layout.Folder(p.Server.Data), url: url, pages: http.NewServeMux()}
	background, stop := context.WithCancel(context.WithoutCancel(ctx))
	s.stopChores = stop
	// Each step takes only what the steps before it have built.
	for _, step := range []func(context.Context) error{
		s.lockFolder, s.openStorage, s.watchCommits, s.openAccounts, s.setUpAccess, s.setUpReads, s.setUpWrites,
		s.setUpRoutes, s.setUpDeliveries, s.setUpOperations, s.setUpPages,
	} {
		if err := step(ctx); err != nil {
			return nil, errors.Join(err, s.Close())
		}
	}
	for _, chore := range s.chores {
		s.running.Go(func() { chore(background) })
	}
	return s, nil
}

// inBackground has a chore run from the end of Open until its context ends, at Close.
func (s *Service) inBackground(chore func(ctx context.Context)) { s.chores = append(s.chores, chore) }

// onClose adds to what Close does, which runs in the opposite order.
func (s *Service) onClose(closer func() error) { s.closers = append(s.closers, closer) }

// URL is the address by which the service's users reach it.
func (s *Service) URL() string { return s.url }

// Close finishes the writes that wait and lets go of the data folder.
func (s *Service) Close() (err error) {
	s.stopChores()
	s.running.Wait()
	for _, closer := range slices.Backward(s.closers) {
		err = errors.Join(err, closer())
	}
	s.closers = nil
	return err
}
