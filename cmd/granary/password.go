package main

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/granary/granary/index/text"
	"github.com/granary/granary/publisher/api"
)

func init() {
	register(accountGroup, func() *cobra.Command {
		return commandFamily("password", "Set, remove or reset your password", passwordChangeCommand, passwordRemoveCommand, passwordResetCommand)
	})
}

// passwordInput reads passwords: a line each from standard input, or from a terminal without echo.
type passwordInput struct {
	command *cobra.Command
	piped   bool
	lines   []string
}

func addPasswordFlag(command *cobra.Command, usage string) *passwordInput {
	p := &passwordInput{command: command}
	command.Flags().BoolVar(&p.piped, "password-stdin", false, usage)
	return p
}

func onTerminal() bool { return term.IsTerminal(int(os.Stdin.Fd())) }

func (p *passwordInput) read(prompt string) (string, error) {
	if p.piped {
		return p.nextLine()
	}
	if !onTerminal() {
		return "", errors.New("there is no terminal to ask for a password; pass --password-stdin")
	}
	input := int(os.Stdin.Fd())
	state, err := term.GetState(input)
	if err != nil {
		return "", err
	}
	fmt.Fprint(p.command.ErrOrStderr(), prompt+": ")
	defer fmt.Fprintln(p.command.ErrOrStderr())
	var typed []byte
	done := make(chan error, 1)
	go func() {
		var err error
		typed, err = term.ReadPassword(input)
		done <- err
	}()
	select {
	case err := <-done:
		return string(typed), err
	case <-p.command.Context().Done():
		return "", errors.Join(errors.New("nothing was changed"), term.Restore(input, state))
	}
}

func (p *passwordInput) nextLine() (line string, err error) {
	if p.lines == nil {
		data, err := io.ReadAll(io.LimitReader(p.command.InOrStdin(), 16<<10))
		if err == nil {
			data, err = text.Decode("standard input", data)
		}
		if err != nil {
			return "", err
		}
		p.lines = strings.Split(string(data), "\n")
	}
	if len(p.lines) == 0 || p.lines[0] == "" {
		return "", errors.New("a password is missing from standard input; give each on a line of its own")
	}
	line, p.lines = p.lines[0], p.lines[1:]
	return line, nil
}

// readNew asks twice on a terminal.
func (p *passwordInput) readNew() (string, error) { return p.readTwice("New password") }

func (p *passwordInput) readTwice(prompt string) (string, error) {
	password, err := p.read(prompt)
	if err != nil || p.piped || password == "" {
		return password, err
	}
	again, err := p.read("Once more")
	if err == nil && again != password {
		err = errors.New("the two passwords differ; nothing was changed")
	}
	return password, err
}

func passwordChangeCommand(c *connection) *cobra.Command {
	return ownPasswordCommand(c, "change", "Set or change your password, and end your other logins", api.PasswordChange{})
}

func passwordRemoveCommand(c *connection) *cobra.Command {
	return ownPasswordCommand(c, "remove", "Remove your password, and end your other logins", api.PasswordChange{Remove: true})
}

func ownPasswordCommand(c *connection, verb, short string, change api.PasswordChange) *cobra.Command {
	command := &cobra.Command{Use: verb, Short: short, Example: "  granary password " + verb, Args: cobra.NoArgs}
	passwords := addPasswordFlag(command, "read from standard input the current password, if you have one, then any new one")
	command.RunE = func(command *cobra.Command, _ []string) error {
		self, err := callAPI[api.Self](command, c, http.MethodGet, apiPath("/whoami"), nil)
		if err == nil && self.Password {
			change.Current, err = passwords.read("Current password")
		}
		if err == nil && !change.Remove {
			change.Password, err = passwords.readNew()
		}
		if err != nil {
			return err
		}
		return callAndSay[api.Done](command, c, http.MethodPost, apiPath("/account/password"),
			change, "Your password is "+verb+"d, and your other logins have ended")
	}
	return command
}

func passwordResetCommand(c *connection) *cobra.Command {
	command := &cobra.Command{
		Use:     "reset",
		Short:   "Have a link mailed that sets a new password",
		Example: "  granary password reset --email dev1@example.com",
		Args:    cobra.NoArgs,
	}
	email := command.Flags().String("email", "", "your mail `address`")
	_ = command.MarkFlagRequired("email") // the flag exists
	command.RunE = func(command *cobra.Command, _ []string) error {
		return callAndSay[api.Done](command, c, http.MethodPost, apiPath("/login/reset"),
			api.Address{Email: *email}, "If "+*email+" has an account, a link is on its way")
	}
	return command
}
