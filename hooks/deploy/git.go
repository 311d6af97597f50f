package deploy

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/repo"
)

const indexVariable = "{index}"

// Git is a [Target] that receives the history of indexes, on its branch main. With "{index}"
// in its URL, each index goes to its own repository. Otherwise it takes main, or the one chosen.
type Git struct{ Remote }

// Check implements [Target].
func (g Git) Check() error {
	_, _, err := g.of(index.Main).resolve()
	return err
}

func (g Git) of(name string) Remote {
	g.URL = strings.ReplaceAll(g.URL, indexVariable, name)
	return g.Remote
}

func (g Git) takes(all, chosen []Source) ([]Source, error) {
	if strings.Contains(g.URL, indexVariable) || len(chosen) <= 1 {
		return chosen, nil
	}
	if _, main := choose(chosen, []string{index.Main}); len(chosen) == len(all) && len(main) > 0 {
		return main, nil
	}
	return nil, errors.New("a repository holds one index; for several, write " + indexVariable + " in its URL")
}

func (g Git) deploy(ctx context.Context, all, chosen []Source, full bool) (reports []Report, err error) {
	chosen, err = g.takes(all, chosen)
	for _, source := range chosen {
		head := source.Tip.Head
		if commits, failed := g.push(ctx, source, full); failed != nil {
			err = errors.Join(err, fmt.Errorf("index %s: %w", head.Index, failed))
		} else {
			reports = append(reports, Report{Index: head.Index, Serial: head.Serial, Written: commits})
		}
	}
	return reports, err
}

func (g Git) push(ctx context.Context, source Source, force bool) (int, error) {
	p, err := g.of(source.Tip.Head.Index).open(ctx, repo.Branch)
	if err != nil {
		return 0, err
	}
	defer p.close()
	commits, err := source.Repo.Log(ctx, p.at, source.Tip.Commit)
	if errors.Is(err, repo.ErrNotAncestor) {
		if !force {
			return 0, index.Errorf(index.Conflict,
				"its branch main is at %s, which this history does not hold; if it should be replaced, run `granary deploy --full`", p.at)
		}
		commits, err = source.Repo.Log(ctx, "", source.Tip.Commit)
	}
	if err != nil || len(commits) == 0 {
		return 0, err
	}
	return len(commits), p.send(ctx, source.Repo, source.Tip.Commit)
}

func (g Git) probe(ctx context.Context, chosen []Source) error {
	chosen, err := g.takes(chosen, chosen)
	for _, source := range chosen {
		err = errors.Join(err, g.of(source.Tip.Head.Index).probe(ctx))
	}
	return err
}

func (r Remote) probe(ctx context.Context) error {
	p, err := r.open(ctx, repo.Branch)
	if err == nil {
		p.close()
	}
	return err
}
