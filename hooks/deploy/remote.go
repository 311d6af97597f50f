package deploy

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/go-git/go-git/v5/plumbing"
	"github.com/go-git/go-git/v5/plumbing/protocol/packp"
	"github.com/go-git/go-git/v5/plumbing/transport"
	gitclient "github.com/go-git/go-git/v5/plumbing/transport/client"
	githttp "github.com/go-git/go-git/v5/plumbing/transport/http"
	gitssh "github.com/go-git/go-git/v5/plumbing/transport/ssh"

	"github.com/granary/granary/index/repo"
)

// pushPatience ends a push to a host that stalls.
const pushPatience = 30 * time.Minute

// Remote is a git repository to push to, by https, ssh or path.
type Remote struct {
	URL      string
	Username string // for https; hosts that go by the token alone need none
	Token    string // for https
	SSHKey   string // a private key without a passphrase; the host must be in known_hosts
}

func (r Remote) String() string {
	endpoint, err := transport.NewEndpoint(r.URL)
	if err != nil {
		return "a malformed git URL"
	}
	if endpoint.Protocol == "file" || endpoint.User == "" {
		return r.URL
	}
	return endpoint.Host + "/" + strings.TrimPrefix(endpoint.Path, "/")
}

func (r Remote) resolve() (*transport.Endpoint, transport.AuthMethod, error) {
	endpoint, err := transport.NewEndpoint(r.URL)
	if r.URL == "" || err != nil {
		return nil, nil, errors.New("give the repository's URL, such as https://git.example.com/acme/index.git")
	}
	switch web := endpoint.Protocol == "http" || endpoint.Protocol == "https"; {
	case endpoint.Password != "" || web && endpoint.User != "":
		return nil, nil, errors.New("the repository's URL holds credentials; those have settings of their own")
	case web && r.Token != "":
		return endpoint, &githttp.BasicAuth{Username: cmp.Or(r.Username, "x-access-token"), Password: r.Token}, nil
	case endpoint.Protocol == "ssh" && r.SSHKey != "":
		key, err := gitssh.NewPublicKeys(cmp.Or(endpoint.User, "git"), []byte(r.SSHKey+"\n"), "")
		if err != nil {
			return nil, nil, fmt.Errorf("the SSH key: %w", err)
		}
		return endpoint, key, nil
	case endpoint.Protocol == "ssh":
		return nil, nil, errors.New("a repository over ssh needs an SSH key")
	case !web && endpoint.Protocol != "file":
		return nil, nil, errors.New("a repository is reached by https, http, ssh or its path")
	}
	return endpoint, nil, nil
}

// push is an open session that may move one branch. It goes below go-git's Push, which
// would walk the whole history each time.
type push struct {
	session transport.ReceivePackSession
	request *packp.ReferenceUpdateRequest
	branch  string
	at      string // the remote's commit, or ""
}

func (r Remote) open(ctx context.Context, branch string) (*push, error) {
	endpoint, auth, err := r.resolve()
	if err != nil {
		return nil, err
	}
	client, err := gitclient.NewClient(endpoint)
	if err != nil {
		return nil, err
	}
	session, err := client.NewReceivePackSession(endpoint, auth)
	if err != nil {
		return nil, err
	}
	asking, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	refs, err := session.AdvertisedReferencesContext(asking)
	if err != nil {
		_ = session.Close() // the first error matters
		return nil, err
	}
	p := &push{session: session, request: packp.NewReferenceUpdateRequestFromCapabilities(refs.Capabilities), branch: branch}
	if hash, found := refs.References[branch]; found {
		p.at = hash.String()
	}
	return p, nil
}

func (p *push) close() { _ = p.session.Close() } // a push has had its answer by then

// send moves the branch to a commit, unless it has moved meanwhile, with the objects that the remote lacks.
func (p *push) send(ctx context.Context, from *repo.Repo, commit string) error {
	ctx, cancel := context.WithTimeout(ctx, pushPatience)
	defer cancel()
	wanted := commit + "\n"
	if _, err := git(ctx, from, nil, "cat-file", "-e", p.at); p.at != "" && err == nil {
		wanted += "^" + p.at + "\n^" + p.at + "^{tree}\n"
	}
	var problems bytes.Buffer
	packing := from.Git(ctx, "pack-objects", "--revs", "--no-sparse", "--stdout", "--quiet", "--threads=1", "--window-memory=32m")
	packing.Stdin = strings.NewReader(wanted)
	packing.Stderr = &problems
	pack, err := packing.StdoutPipe()
	if err == nil {
		err = packing.Start()
	}
	if err != nil {
		return err
	}
	p.request.Commands = []*packp.Command{{Name: plumbing.ReferenceName(p.branch), Old: plumbing.NewHash(p.at), New: plumbing.NewHash(commit)}}
	p.request.Packfile = io.NopCloser(pack)
	status, err := p.session.ReceivePack(ctx, p.request)
	if err == nil && status == nil {
		err = errors.New("the host did not say that it took the push")
	}
	if err != nil {
		cancel()
	}
	if failed := packing.Wait(); failed != nil && problems.Len() > 0 {
		return fmt.Errorf("git pack-objects: %w: %s", failed, bytes.TrimSpace(problems.Bytes()))
	}
	return err
}

func git(ctx context.Context, r *repo.Repo, env []string, args ...string) (string, error) {
	var problems bytes.Buffer
	command := r.Git(ctx, args...)
	command.Env = append(command.Env, env...)
	command.Stderr = &problems
	output, err := command.Output()
	if err != nil {
		return "", fmt.Errorf("git %s: %w: %s", args[0], err, bytes.TrimSpace(problems.Bytes()))
	}
	return strings.TrimSpace(string(output)), nil
}
