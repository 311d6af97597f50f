version: "2"
run:
  timeout: 10m
linters:
  default: standard
  enable: [bodyclose, depguard, errorlint, lll, misspell, nolintlint, rowserrcheck, unconvert]
  settings:
    lll:
      line-length: 140 # a tab counts as one
    errcheck:
      exclude-functions:
        # Writes to a terminal or a reply, and closing what was only read, have no remedy.
        - fmt.Fprint
        - fmt.Fprintf
        - fmt.Fprintln
        - (io.Closer).Close
        - (io.ReadCloser).Close
        - (io.ReadSeekCloser).Close
        - (*database/sql.Rows).Close
    depguard:
      # Imports point up this list only:
      # signer, index, index/format, index/repo and index/blob, index/site, index/client, index/mirror, hooks, publisher, cmd.
      rules:
        signer:
          files: ["**/signer/**", "!$test"]
          deny:
            - pkg: github.com/granary/granary/index
            - &hooks { pkg: github.com/granary/granary/hooks }
            - &publisher { pkg: github.com/granary/granary/publisher }
            - &cmd { pkg: github.com/granary/granary/cmd }
        model:
          files: ["${base-path}/index/*.go", "!$test"]
          deny: [{ pkg: github.com/granary/granary/index/ }, { pkg: os$ }, { pkg: net }]
        formats:
          files: ["${base-path}/index/format/**", "!$test"]
          deny:
            - &repo { pkg: github.com/granary/granary/index/repo }
            - { pkg: github.com/granary/granary/index/blob }
            - &site { pkg: github.com/granary/granary/index/site }
            - &client { pkg: github.com/granary/granary/index/client }
            - &mirror { pkg: github.com/granary/granary/index/mirror }
        stores:
          files: ["${base-path}/index/repo/**", "${base-path}/index/blob/**", "!$test"]
          deny: [*site, *client, *mirror]
        site:
          files: ["${base-path}/index/site/**", "!$test"]
          deny: [*client, *mirror]
        client:
          files: ["${base-path}/index/client/**", "!$test"]
          deny: [*repo, *site, *mirror] # a compiler imports it, so it pulls in no server code
        index:
          files: ["${base-path}/index/**", "!$test"]
          deny: [*hooks, *publisher, *cmd]
        hooks:
          files: ["${base-path}/hooks/**", "!$test"]
          deny: [*publisher, *cmd]
        publisher:
          files: ["${base-path}/publisher/**", "!$test"]
          deny: [*cmd]
        # Within the service, too: storage, read, write, ecosystem, and then the API and the pages.
        service-base:
          files: ["**/publisher/internal/storage/**", "**/publisher/internal/auth/**", "**/publisher/internal/ops/**", "!$test"]
          deny:
            - { pkg: github.com/granary/granary/publisher/internal/read/ }
            - { pkg: github.com/granary/granary/publisher/internal/http/ }
            - &write { pkg: github.com/granary/granary/publisher/internal/write/ }
            - &ecosystem { pkg: github.com/granary/granary/publisher/internal/ecosystem }
        service-read:
          files: ["**/publisher/internal/read/**", "!$test"]
          deny: [*write, *ecosystem, &http { pkg: github.com/granary/granary/publisher/internal/http/ }]
        service-write:
          files: ["**/publisher/internal/write/**", "!$test"]
          deny: [*ecosystem, *http]
        service-ecosystem:
          files: ["**/publisher/internal/ecosystem/**", "!$test"]
          deny:
            - { pkg: github.com/granary/granary/publisher/internal/storage/db }
            - { pkg: github.com/granary/granary/publisher/internal/http/web }
            - { pkg: github.com/granary/granary/publisher/internal/http/routes }
  exclusions:
    presets: [std-error-handling]
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
