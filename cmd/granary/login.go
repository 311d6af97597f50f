package main

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/granary/granary/cmd/internal/logins"
	"github.com/granary/granary/index"
	"github.com/granary/granary/index/client"
	"github.com/granary/granary/publisher/api"
)

func init() { register(accountGroup, loginCommand) }

func loginCommand() *cobra.Command {
	command := &cobra.Command{
		Use:     "login (--email ADDRESS | --user USER | --sso PROVIDER | --web)",
		Short:   "Log in or register, and keep the login token",
		Args:    cobra.NoArgs,
		Example: "  granary login --email dev1@example.com\n  granary login --user dev1\n  granary login --sso github\n  granary login --web",
	}
	c := addConnectionFlags(command)
	var wanted api.NewLogin
	flags := command.Flags()
	flags.StringVar(&wanted.Email, "email", "", "log in by a link sent to this `address`")
	flags.StringVar(&wanted.Provider, "sso", "", "sign on at this `provider`, in a browser")
	flags.StringVar(&wanted.Name, "name", "", "the user `name` to take, should the account be new")
	flags.BoolVar(&wanted.Link, "link", false, "with --sso: add that sign-on to the account that you are logged in to")
	flags.BoolVar(&wanted.Browser, "web", false, "have a browser approve it, after logging in there in any way")
	codes := addCodeFlag(command)
	user := flags.String("user", "", "log in with the password of this `user` or address")
	passwords := addPasswordFlag(command, "read the password from standard input")
	command.MarkFlagsOneRequired("email", "user", "sso", "web")
	command.MarkFlagsMutuallyExclusive("email", "user", "sso", "web")
	command.MarkFlagsMutuallyExclusive("email", "password-stdin")
	addJSONFlag(command)
	command.RunE = func(command *cobra.Command, _ []string) error {
		store, err := logins.Open()
		if err != nil {
			return err
		}
		login := logins.Login{Registry: c.registry()}
		if *user != "" {
			login.User, login.Token, err = logInWithPassword(command, c, *user, passwords, codes)
		} else {
			login.User, login.Token, err = logInByLink(command, c, wanted)
		}
		if err == nil {
			err = store.Save(login)
		}
		if err != nil {
			return err
		}
		if os.Getenv("GRANARY_TOKEN") != "" {
			notify(command, "warning: GRANARY_TOKEN is set, and is used in place of this login")
		}
		warnOfMissingFactor(command, login)
		return report(command, struct {
			Registry string `json:"registry"`
			User     string `json:"user"`
		}{login.Registry, login.User}, func(out io.Writer) { fmt.Fprintln(out, "Logged in to", login.Registry, "as", login.User) })
	}
	return command
}

// warnOfMissingFactor tells of a login that can do nothing yet but set up a second factor.
func warnOfMissingFactor(command *cobra.Command, login logins.Login) {
	service := client.Service{URL: login.Registry, Token: login.Token}
	err := service.Call(command.Context(), http.MethodGet, apiPath("/whoami"), nil, new(api.Self))
	if index.CodeOf(err) == index.Forbidden {
		notify(command, "warning: "+err.Error())
	}
}

func logInWithPassword(
	command *cobra.Command, c *connection, user string, passwords *passwordInput, codes *codeInput,
) (name, token string, err error) {
	password, err := passwords.read("Password")
	if err != nil {
		return "", "", err
	}
	var login api.Token
	err = codes.try(func(code string) (err error) {
		login, err = callAPI[api.Token](command, c, http.MethodPost, apiPath("/login/password"),
			api.PasswordLogin{User: user, Password: password, OTP: code})
		return err
	})
	return login.User, login.Token, err
}

func logInByLink(command *cobra.Command, c *connection, wanted api.NewLogin) (name, token string, err error) {
	login, err := callAPI[api.Login](command, c, http.MethodPost, apiPath("/login"), wanted)
	if err != nil {
		return "", "", err
	}
	switch {
	case wanted.Browser:
		notify(command, "Approve this login at "+login.URL)
	case login.URL != "":
		notify(command, "Sign on at "+login.URL+" and type this code there:\n\n    "+login.Code)
	default:
		notify(command, "Open the link that was sent to "+wanted.Email+" and type this code there:\n\n    "+login.Code)
	}
	notify(command, "\nWaiting, for up to 15 minutes…")
	for failures := 0; ; {
		select {
		case <-time.After(time.Duration(max(1, login.Interval)) * time.Second):
		case <-command.Context().Done():
			return "", "", errors.New("not logged in")
		}
		progress, err := callAPI[api.LoginProgress](command, c, http.MethodPost, apiPath("/login/poll"), api.LoginPoll{Secret: login.Secret})
		if index.CodeOf(err) == index.Unavailable && failures < 30 { // a restart loses no login
			failures++
		} else if err != nil || !progress.Pending {
			return progress.User, progress.Token, err
		}
	}
}
