package main

import (
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/granary/granary/cmd/internal/statictree"
	"github.com/granary/granary/hooks/deploy"
	"github.com/granary/granary/index"
	"github.com/granary/granary/index/bucket"
	"github.com/granary/granary/publisher"
)

func init() { register(operatingGroup, deployCommand) }

type deployFlags struct {
	deploy.Options
	config                                                      *publisher.Config
	hook, folder, bucket, git, pages, branch, baseURL, purgeURL string
	endpoint, region                                            string
	folderKeys                                                  bool
}

func deployCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "deploy (--hook NAME | --folder DIR | --bucket NAME | --git URL | --pages URL)",
		Short: "Bring a folder, bucket, git remote or Pages branch up to date",
		Long: `Bring a folder, bucket, git remote or Pages branch up to date with the public indexes in the
data folder of a service or a mirror. Only what changed is sent.

Secrets come from the environment: AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY for a
bucket; GRANARY_GIT_TOKEN (with GRANARY_GIT_USERNAME) or GRANARY_GIT_SSH_KEY for a
repository; GRANARY_PURGE_TOKEN for the purge call.`,
		Example: `  granary deploy --data granary-data --folder /var/www/packages --base-url https://cdn.example.com
  granary deploy --data granary-data --bucket packages/site --endpoint https://s3.example.com --base-url https://cdn.example.com
  granary deploy --hook cdn --full`,
		Args: cobra.NoArgs,
	}
	f := deployFlags{config: addServiceFlags(command)}
	flags := command.Flags()
	flags.StringVar(&f.hook, "hook", "", "the target of this `hook` in the policy")
	flags.StringVar(&f.folder, "folder", "", "a `folder` that a web server serves")
	flags.StringVar(&f.bucket, "bucket", "", "an S3 bucket, as `NAME[/PREFIX]`")
	flags.StringVar(&f.git, "git", "", "`URL` of a repository that receives an index's history; {index} stands for each index")
	flags.StringVar(&f.pages, "pages", "", "`URL` of a repository with a branch that is served")
	flags.StringVar(&f.baseURL, "base-url", "", "`URL` at which the folder, bucket or branch is served")
	flags.StringVar(&f.endpoint, "endpoint", "", "with --bucket: `URL` of the S3 server")
	flags.StringVar(&f.region, "region", "", "with --bucket: its `region` (default us-east-1)")
	flags.BoolVar(&f.folderKeys, "folder-keys", false,
		"with --bucket: also store each index.html under its folder's key, for a host without index documents")
	flags.StringVar(&f.branch, "branch", "", "with --pages: the `branch` (default gh-pages)")
	flags.StringVar(&f.purgeURL, "purge-url", "", "with --folder or --bucket: `URL` that is told which files changed")
	flags.StringArrayVar(&f.Indexes, "index", nil, "deploy only this `index`; may be repeated (default all public ones)")
	flags.BoolVar(&f.Full, "full", false, "compare every file, and replace a history that this one does not continue")
	addJSONFlag(command)
	targets := []string{"hook", "folder", "bucket", "git", "pages"}
	command.MarkFlagsOneRequired(targets...)
	command.MarkFlagsMutuallyExclusive(targets...)
	command.MarkFlagsMutuallyExclusive("hook", "base-url")
	command.MarkFlagsMutuallyExclusive("hook", "git", "pages", "purge-url")
	command.RunE = func(command *cobra.Command, _ []string) error { return f.run(command) }
	return command
}

func (f *deployFlags) target() deploy.Target {
	var purge *deploy.Purge
	if f.purgeURL != "" {
		purge = &deploy.Purge{URL: f.purgeURL, Token: os.Getenv("GRANARY_PURGE_TOKEN")}
	}
	remote := deploy.Remote{
		URL: f.git + f.pages, Username: os.Getenv("GRANARY_GIT_USERNAME"),
		Token: os.Getenv("GRANARY_GIT_TOKEN"), SSHKey: os.Getenv("GRANARY_GIT_SSH_KEY"),
	}
	switch {
	case f.git != "":
		return deploy.Git{Remote: remote}
	case f.pages != "":
		return deploy.Pages{Remote: remote, Branch: f.branch, BaseURL: f.baseURL}
	case f.bucket != "":
		settings := bucket.Settings{
			Endpoint: f.endpoint, Region: f.region, AccessKey: os.Getenv("AWS_ACCESS_KEY_ID"), SecretKey: os.Getenv("AWS_SECRET_ACCESS_KEY"),
		}
		settings.Bucket, settings.Prefix, _ = strings.Cut(strings.TrimPrefix(f.bucket, "s3://"), "/")
		return &deploy.Bucket{Settings: settings, BaseURL: f.baseURL, FolderKeys: f.folderKeys, Purge: purge}
	default:
		return deploy.Folder{Path: f.folder, BaseURL: f.baseURL, Purge: purge}
	}
}

func (f *deployFlags) run(command *cobra.Command) error {
	deployment, err := f.config.Deployment(f.hook)
	if err != nil {
		return err
	}
	if f.hook == "" {
		deployment.Target = f.target()
	}
	opened, err := statictree.FromData(deployment.Data, nil)
	if err != nil {
		return err
	}
	defer opened.Close()
	var sources []deploy.Source
	for _, source := range opened {
		sources = append(sources, deploy.Source{Repo: source.Repo, Tip: source.Snapshot, Blobs: source.Blobs})
	}
	for _, name := range f.Indexes {
		if !slices.ContainsFunc(sources, func(source deploy.Source) bool { return source.Tip.Head.Index == name }) {
			return index.Errorf(index.NotFound, "%s has no public index %s, and a private one is never deployed", deployment.Data, name)
		}
	}
	if len(f.Indexes) == 0 {
		f.Indexes = deployment.Indexes
	}
	reports, err := deploy.Run(command.Context(), deployment.Target, sources, f.Options)
	if err != nil {
		return err
	}
	type result struct {
		Target  string          `json:"target"`
		Indexes []deploy.Report `json:"indexes"`
	}
	return report(command, result{deployment.Target.String(), reports}, func(out io.Writer) {
		for _, r := range reports {
			if r.Serial == 0 {
				fmt.Fprintf(out, "%s\tremoved\n", r.Index)
			} else {
				fmt.Fprintf(out, "%s\tserial %d\t%d written, %d removed\n", r.Index, r.Serial, r.Written, r.Removed)
			}
		}
	})
}
