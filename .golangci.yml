version: "2"
run:
  timeout: 10m
linters:
  default: standard
  enable: [bodyclose, depguard, errorlint, misspell, nolintlint, rowserrcheck, unconvert]
  settings:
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
  exclusions:
    presets: [std-error-handling]
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
