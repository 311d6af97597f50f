package mirror

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/client"
	"github.com/granary/granary/index/repo"
	"github.com/granary/granary/signer"
)

// Standing is how the head of one host relates to the newest head of all.
type Standing string

// The standings of a host. Only [Newest] and [Behind] show one history.
const (
	Newest   Standing = "newest"
	Behind   Standing = "behind"   // an earlier state of the same history
	Forked   Standing = "forked"   // signed, and not part of that history
	Unproven Standing = "unproven" // earlier, and no host has the history that would link it
	Failed   Standing = "failed"   // out of reach, or not signed by the registry
)

// Sighting is what one host shows of one index.
type Sighting struct {
	Index    string       `json:"index"`
	URL      string       `json:"url"`
	Standing Standing     `json:"standing"`
	Serial   int64        `json:"serial,omitempty"`
	Head     index.Digest `json:"head,omitempty"`
	Expired  bool         `json:"expired,omitempty"`
	Problem  string       `json:"problem,omitempty"`
	// Signed is the head as served, if it proves a fork.
	Signed string `json:"signed,omitempty"`

	host  client.Service
	head  *index.Head
	chain signer.Chain
}

// Compare reads the heads that hosts show of some indexes, or with no names of all that any
// of them lists, and says whether they are of one history. It needs git where two heads are
// further apart than one commit. Without trust, the first host's first root stands for it.
func Compare(ctx context.Context, hosts []client.Service, names []string, trust *signer.Root) ([]*Sighting, error) {
	if len(names) == 0 {
		listed := map[string]bool{}
		var failed error
		for _, host := range hosts {
			found, err := listedIndexes(ctx, client.Service{URL: host.URL})
			failed = errors.Join(failed, err)
			for _, name := range found {
				listed[name] = true
			}
		}
		names = slices.Sorted(maps.Keys(listed))
		if len(names) == 0 {
			return nil, errors.Join(errors.New("no host lists an index"), failed)
		}
	}
	var all []*Sighting
	for _, name := range names {
		if err := index.CheckName(name); err != nil {
			return nil, err
		}
		var signed []*Sighting
		for _, host := range hosts {
			s := &Sighting{Index: name, URL: host.URL, host: host}
			if err := s.read(ctx, trust); err != nil {
				s.Standing = Failed
				s.Problem = err.Error()
			} else {
				signed = append(signed, s)
				if trust == nil {
					trust = s.chain[0]
				}
			}
			all = append(all, s)
		}
		judge(ctx, signed)
	}
	return all, ctx.Err()
}

func (s *Sighting) read(ctx context.Context, trust *signer.Root) (err error) {
	s.head, err = readHead(ctx, s.host, s.Index)
	if err != nil {
		return err
	}
	for len(s.chain) < s.head.Root {
		data, err := readSmall(ctx, s.host, "/"+s.Index+"/"+index.RootPath(len(s.chain)+1))
		if err == nil {
			s.chain, err = s.chain.Extend(data)
		}
		if err != nil {
			return err
		}
	}
	if s.head.Index != s.Index || trust != nil && !s.chain.Has(trust) {
		return errors.New("its head is another index's or another registry's, or older than the trusted root")
	}
	s.Serial = s.head.Serial
	s.Head = s.head.Digest()
	s.Expired = time.Now().After(s.head.Expires)
	return s.head.Verify(s.chain.Last())
}

func judge(ctx context.Context, sightings []*Sighting) {
	if len(sightings) == 0 {
		return
	}
	newest := slices.MaxFunc(sightings, func(a, b *Sighting) int { return int(a.Serial - b.Serial) })
	var far []*Sighting
	for _, s := range sightings {
		switch {
		case s.Head == newest.Head:
			s.Standing = Newest
		case s.Head == newest.head.Previous:
			s.Standing = Behind
		case s.Serial+1 >= newest.Serial:
			s.fork(newest)
		case s.Serial < newest.head.Since:
			s.Standing = Unproven
			s.Problem = "it shows an earlier index of this name, which was deleted with its history"
		default:
			s.Standing = Unproven
			far = append(far, s)
		}
	}
	for _, server := range sightings {
		if len(far) == 0 || server.Standing != Newest {
			continue
		}
		err := link(ctx, server, far)
		far = slices.DeleteFunc(far, func(s *Sighting) bool { return s.Standing != Unproven })
		for _, s := range far {
			s.Problem = "no host with the newest head serves the history back to this one; add the service or a full mirror"
			if err != nil {
				s.Problem += " (" + err.Error() + ")"
			}
		}
	}
}

func (s *Sighting) fork(newest *Sighting) {
	s.Standing = Forked
	s.Problem = fmt.Sprintf("its signed head %d is no part of the history of %s", s.Serial, newest.URL)
	s.Signed = string(s.head.Bytes())
	newest.Signed = string(newest.head.Bytes())
}

// link follows the digests of previous heads back from a host's head, through its
// repository. The signature of that head vouches for each, so git needs no trust.
func link(ctx context.Context, server *Sighting, earlier []*Sighting) error {
	dir, err := os.MkdirTemp("", "granary-compare-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	r, err := repo.Init(filepath.Join(dir, "index.git"))
	if err != nil {
		return err
	}
	defer r.Close()
	commit, err := fetch(ctx, r, strings.TrimRight(server.URL, "/")+"/"+server.Index+".git", server.host.Token, false)
	if err != nil {
		return err
	}
	expected := server.Head
	for left := len(earlier); left > 0 && commit != ""; {
		at, err := r.At(commit)
		err = errors.Join(err, ctx.Err())
		if err != nil {
			return err
		}
		commit = at.Parent
		if at.Head.Serial > server.Serial {
			continue
		}
		if at.Head.Digest() != expected {
			return errors.New("its repository does not match its head")
		}
		for _, s := range earlier {
			if s.Serial == at.Head.Serial {
				left--
				s.Standing = Behind
				s.Problem = ""
				if s.Head != expected {
					s.fork(server)
				}
			}
		}
		expected = at.Head.Previous
	}
	return nil
}
