package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"strings"
	"time"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/granary/granary/index/fair"
	"github.com/granary/granary/index/mirror"
	"github.com/granary/granary/index/text"
	"github.com/granary/granary/publisher/api"
)

func init() { register(operatingGroup, mirrorCommand) }

type mirrorFlags struct {
	mirror.Options
	trust, listen string
	once          bool
	depth         int
	interval      text.Duration
}

func mirrorCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "mirror URL --data DIR --trust FILE",
		Short: "Keep a verified copy of a registry, and serve it",
		Long: `Keep a verified copy of the public indexes at URL in DIR/site. It needs no key and no account.

URL is a service or another mirror; with --blobs, it is a git repository. With
GRANARY_TOKEN set, the private indexes that the token may read are mirrored too,
and each reader's token is checked with the registry.`,
		Example: `  granary mirror https://packages.example.com --data mirror --trust root-1.json --listen :8421 \
    --base-url https://mirror.example.com
  granary mirror https://git.example.com/acme/index.git --blobs https://cdn.example.com/main/v1/blobs \
    --data mirror --trust root-1.json --base-url https://mirror.example.com --once`,
		Args: cobra.ExactArgs(1),
	}
	var f mirrorFlags
	flags := command.Flags()
	flags.StringVar(&f.Dir, "data", "", "the mirror's own `folder`")
	flags.StringVar(&f.trust, "trust", "", "`file` with the registry's trust root (default $GRANARY_TRUST)")
	flags.StringVar(&f.BaseURL, "base-url", "",
		"`URL` at which the mirror is served (default that of --listen, else of the last run, else the registry's)")
	flags.StringVar(&f.listen, "listen", "", "`address` on which to serve the trees and repositories")
	flags.BoolVar(&f.once, "once", false, "catch up once instead of following; without --listen, then exit")
	flags.StringArrayVar(&f.Indexes, "index", nil, "mirror only this `index`, and drop any other; may be repeated")
	flags.StringVar(&f.Blobs, "blobs", "", "with a git repository: its files, by `URL` or folder; in both, {index} stands for each --index")
	flags.IntVar(&f.depth, "depth", 0, "1 starts each index from its newest commit, without earlier history")
	flags.Var(&f.interval, "interval", "time between looks at the source (default 1s, or 10s for a git repository)")
	flags.StringVar(&f.Name, "name", "", "with a token: the `name` under which the registry lists this mirror (default the host's)")
	flags.BoolVar(&f.AcceptRollback, "accept-rollback", false,
		"take a history that does not continue the one held, if it comes under a newer trust root")
	addJSONFlag(command)
	command.AddCommand(mirrorListCommand())
	command.RunE = func(command *cobra.Command, args []string) error {
		f.URL = args[0]
		return f.run(command)
	}
	return command
}

func (f *mirrorFlags) run(command *cobra.Command) (err error) {
	if f.Dir == "" || f.depth < 0 || f.depth > 1 {
		return errors.New("give the mirror a folder with --data; --depth is 1, or left out")
	}
	f.Trust, err = readTrust(cmp.Or(f.trust, os.Getenv("GRANARY_TRUST")))
	if err != nil {
		return err
	}
	host, _ := os.Hostname() // without one, the mirror has a default name
	var listener net.Listener
	if f.listen != "" {
		listener, err = net.Listen("tcp", f.listen)
		if err != nil {
			return fmt.Errorf("%w; choose another address with --listen HOST:PORT", err)
		}
		defer listener.Close()
		address := *listener.Addr().(*net.TCPAddr)
		if f.BaseURL == "" && address.IP.IsUnspecified() {
			address.IP = net.IPv4(127, 0, 0, 1)
			notify(command, "warning: download URLs need the address that users reach; set --base-url")
		}
		f.BaseURL = cmp.Or(f.BaseURL, "http://"+address.String())
		host = fmt.Sprintf("%s:%d", host, address.Port)
	}
	f.Name = cmp.Or(f.Name, host)
	f.Token = strings.TrimSpace(os.Getenv("GRANARY_TOKEN"))
	f.Shallow = f.depth == 1
	f.Prune = f.once
	f.Progress = fetchProgress(command)
	if !f.once || listener != nil {
		f.Log = slog.New(slog.NewTextHandler(command.ErrOrStderr(), nil))
	}
	m, err := mirror.Open(command.Context(), f.Options)
	if err != nil {
		return err
	}
	err = f.keep(command, m, listener)
	return errors.Join(err, m.Close(context.WithoutCancel(command.Context())))
}

func (f *mirrorFlags) keep(command *cobra.Command, m *mirror.Mirror, listener net.Listener) error {
	ctx, stop := context.WithCancel(command.Context())
	defer stop()
	if f.once {
		synced := m.Sync(ctx)
		reported := reportMirror(command, m.Status()) // also after a failure
		if err := errors.Join(synced, reported); err != nil || listener == nil {
			return err
		}
	}
	served := make(chan error, 1)
	guard := &fair.Guard{Stall: time.Minute, Connections: 10_000}
	server := &http.Server{Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { guard.Serve(w, r, m) })}
	guard.Watch(server)
	if listener != nil {
		go func() {
			served <- server.Serve(listener)
			stop()
		}()
		notify(command, "the mirror is serving at "+f.BaseURL)
	}
	if interval := time.Second; !f.once {
		if f.Blobs != "" {
			interval = 10 * time.Second
		}
		m.Follow(ctx, cmp.Or(time.Duration(f.interval), interval))
	}
	<-ctx.Done()
	select {
	case err := <-served:
		return err
	default:
	}
	drain, cancel := context.WithTimeout(context.WithoutCancel(ctx), 30*time.Second)
	defer cancel()
	if server.Shutdown(drain) != nil {
		return server.Close()
	}
	return nil
}

// fetchProgress draws a bar on a terminal, and elsewhere prints a line now and then.
func fetchProgress(command *cobra.Command) func(name string, done, total int64) {
	terminal, isFile := command.ErrOrStderr().(*os.File)
	drawn := isFile && term.IsTerminal(int(terminal.Fd()))
	var bar *progressbar.ProgressBar
	var told time.Time
	return func(name string, done, total int64) {
		switch {
		case done == total:
			told = (time.Time{})
			if bar != nil {
				_ = bar.Finish() // a bar that cannot be drawn stops nothing
				bar = nil
			}
		case drawn && (bar == nil || bar.GetMax64() != total):
			bar = progressbar.NewOptions64(total, progressbar.OptionSetWriter(terminal), progressbar.OptionSetDescription("Fetching "+name),
				progressbar.OptionShowBytes(true), progressbar.OptionThrottle(50*time.Millisecond), progressbar.OptionClearOnFinish())
		case drawn:
			_ = bar.Set64(done)
		case told.IsZero():
			told = time.Now()
		case time.Since(told) > 5*time.Second:
			told = time.Now()
			notify(command, fmt.Sprintf("fetching %s: %s of %s", name, text.Size(done), text.Size(total)))
		}
	}
}

func reportMirror(command *cobra.Command, status mirror.Status) error {
	return report(command, status, func(out io.Writer) {
		for _, x := range status.Indexes {
			if x.Serial > 0 {
				fmt.Fprintf(out, "%s\tserial %d (%.12s)\n", x.Index, x.Serial, x.Commit)
			}
		}
	})
}

func mirrorListCommand() *cobra.Command {
	command := &cobra.Command{
		Use:     "list",
		Short:   "Show the mirrors that present a token to the registry, and how far each has come",
		Example: "  granary mirror list --registry https://packages.example.com",
		Args:    cobra.NoArgs,
	}
	c := addConnectionFlags(command)
	addJSONFlag(command)
	command.RunE = func(command *cobra.Command, _ []string) error {
		list, err := callAPI[api.Mirrors](command, c, http.MethodGet, mirror.ReportPath, nil)
		if err != nil {
			return err
		}
		return report(command, list, func(out io.Writer) {
			fmt.Fprintln(out, "MIRROR\tUSER\tSEEN\tINDEX\tSERIAL\tSTATE")
			for _, m := range list.Mirrors {
				for _, x := range m.Indexes {
					state := strings.TrimSuffix(string(x.State)+": "+oneLine(x.Problem), ": ")
					fmt.Fprintf(out, "%s\t%s\t%ds ago\t%s\t%d of %d\t%s\n", m.Name, m.User, m.SilentSeconds, x.Index, x.Serial, x.Newest, state)
				}
			}
		})
	}
	return command
}
