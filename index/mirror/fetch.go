package mirror

import (
	"bytes"
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/granary/granary/index/repo"
)

// The mirror's own refs, which those who fetch from it do not see.
const (
	ownRefs     = "refs/granary"
	incomingRef = ownRefs + "/incoming"
	refusedRefs = ownRefs + "/refused/"
)

// git runs a command on a repository. Settings travel in the environment, where other
// users of the machine cannot read them.
func git(ctx context.Context, r *repo.Repo, settings map[string]string, args ...string) (string, error) {
	command := r.Git(ctx, args...)
	count := 0
	for key, value := range settings {
		command.Env = append(command.Env, fmt.Sprintf("GIT_CONFIG_KEY_%d=%s", count, key), fmt.Sprintf("GIT_CONFIG_VALUE_%d=%s", count, value))
		count++
	}
	command.Env = append(command.Env, "GIT_CONFIG_COUNT="+strconv.Itoa(count), "LC_ALL=C")
	if ssh := os.Getenv("GIT_SSH_COMMAND"); ssh != "" {
		command.Env = append(command.Env, "GIT_SSH_COMMAND="+ssh)
	}
	var output bytes.Buffer
	command.Stdout = &output
	command.Stderr = &output
	command.WaitDelay = time.Second
	if err := command.Run(); err != nil {
		oneLine := strings.Join(strings.Fields(output.String()), " ")
		return output.String(), errors.Join(ctx.Err(), fmt.Errorf("git %s: %w: %s", args[0], err, oneLine))
	}
	return output.String(), nil
}

// fetch brings a repository's branch into incomingRef, and returns its commit.
func fetch(ctx context.Context, r *repo.Repo, location, token string, shallow bool) (string, error) {
	settings := map[string]string{
		"core.fsync": "committed,pack-metadata", "fetch.unpackLimit": "1", "pack.writeReverseIndex": "false",
		"http.lowSpeedLimit": "1", "http.lowSpeedTime": strconv.Itoa(int(stallPatience.Seconds())),
	}
	if authorities := os.Getenv("SSL_CERT_FILE"); authorities != "" { // as Go reads it
		settings["http.sslCAInfo"] = authorities
	}
	authorization := ""
	if token != "" {
		authorization = "Bearer " + token
	}
	if u, _ := url.Parse(location); isWeb(location) && u.User != nil {
		password, _ := u.User.Password()
		authorization = "Basic " + base64.StdEncoding.EncodeToString([]byte(u.User.Username()+":"+password))
		u.User = nil
		location = u.String()
	}
	if authorization != "" { // git would send the header on to any host
		settings["http.extraHeader"], settings["http.followRedirects"] = "Authorization: "+authorization, "false"
	}
	args := []string{"fetch", "--no-tags", "--no-write-fetch-head", "--no-recurse-submodules"}
	if shallow {
		args = append(args, "--depth=1")
	}
	output, err := git(ctx, r, settings, append(args, "--", location, "+"+repo.Branch+":"+incomingRef)...)
	if strings.Contains(output, "shallow roots are not allowed") {
		return "", errors.New("the source lacks the earlier history; follow one that has it, or start a new folder with --depth 1")
	}
	if err != nil {
		return "", err
	}
	commit, err := os.ReadFile(filepath.Join(r.Dir(), filepath.FromSlash(incomingRef)))
	return strings.TrimSpace(string(commit)), err
}

// prepare readies a repository, and clears what a git that was killed left in it.
func prepare(ctx context.Context, r *repo.Repo) error {
	for _, pattern := range []string{"*.lock", ownRefs + "/*.lock", refusedRefs + "*.lock", "objects/pack/*.keep", incomingRef} {
		leftovers, _ := filepath.Glob(filepath.Join(r.Dir(), filepath.FromSlash(pattern))) // the patterns are sound
		for _, path := range leftovers {
			_ = os.Remove(path) // git says so if one is in its way
		}
	}
	if config, _ := os.ReadFile(filepath.Join(r.Dir(), "config")); !bytes.Contains(config, []byte(ownRefs)) {
		if _, err := git(ctx, r, nil, "config", "uploadpack.hideRefs", ownRefs); err != nil {
			return err
		}
	}
	return r.Settle()
}
