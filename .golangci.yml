version: "2"

run:
  build-tags: [compat]

linters:
  default: none
  enable:
    - copyloopvar
    - depguard
    - durationcheck
    - errcheck
    - errorlint
    - govet
    - ineffassign
    - nolintlint
    - staticcheck
    - unconvert
    - unused
  settings:
    # Imports run one way: api and console -> access, delivery, subscriptions;
    # delivery -> subscriptions -> signing; verify -> signing; sdk -> no server package.
    depguard:
      rules:
        signing:
          files: ["${base-path}/signing/**", "${base-path}/internal/publickey/**", "!$test"]
          list-mode: strict
          allow: [$gostd]
        verify:
          files: ["${base-path}/verify/**", "!$test"]
          list-mode: strict
          allow:
            - $gostd
            - github.com/sealpost/sealpost/internal/publickey
            - github.com/sealpost/sealpost/signing
            - github.com/sealpost/sealpost/verify
        sdk:
          files: ["${base-path}/sdk/**", "!$test"]
          list-mode: strict
          allow:
            - $gostd
            - github.com/cenkalti/backoff/v4
            - github.com/sealpost/sealpost/sdk
            - github.com/sealpost/sealpost/signing
            - github.com/sealpost/sealpost/verify
        subscriptions:
          files: ["${base-path}/subscriptions/**", "!$test"]
          deny:
            - pkg: github.com/sealpost/sealpost/delivery
              desc: delivery imports subscriptions, not the reverse
        domain:
          files:
            - "${base-path}/subscriptions/**"
            - "${base-path}/delivery/**"
            - "${base-path}/internal/access/**"
            - "!$test"
          deny:
            - pkg: github.com/sealpost/sealpost/internal/api
              desc: the API calls the rules, not the reverse
            - pkg: github.com/sealpost/sealpost/internal/console
              desc: the console calls the rules, not the reverse
            - pkg: github.com/sealpost/sealpost/internal/server
              desc: only commands start a node
        svix:
          files: ["$all", "!$test", "!${base-path}/internal/svix/**", "!${base-path}/internal/server/**", "!${base-path}/internal/cli/**"]
          deny:
            - pkg: github.com/sealpost/sealpost/internal/svix
              desc: it translates for the rest, which knows nothing of it
        users-logic:
          files: ["$all", "!${base-path}/internal/sandbox/**", "!$test"]
          deny:
            - pkg: cel.dev/cel-go
              desc: users' logic runs in package sandbox
            - pkg: github.com/santhosh-tekuri/jsonschema
              desc: users' logic runs in package sandbox
            - pkg: modernc.org/quickjs
              desc: users' logic runs in package sandbox
            - pkg: github.com/sealpost/sealpost/internal/sandbox/script
              desc: users' logic runs in package sandbox
            - pkg: github.com/sealpost/sealpost/internal/sandbox/schema
              desc: users' logic runs in package sandbox
        publishing:
          files: ["${base-path}/delivery/internal/publish/**", "${base-path}/delivery/internal/lane/**", "!$test"]
          deny:
            - pkg: github.com/sealpost/sealpost/delivery/internal/eventlog
              desc: the path from publish to log row does not read the log
            - pkg: github.com/sealpost/sealpost/delivery/internal/upkeep
              desc: the path from publish to log row does no upkeep
        scheduler:
          files: ["${base-path}/delivery/internal/schedule/**", "!$test"]
          list-mode: strict
          allow: [cmp, container/, maps, slices, time]
        test-helpers:
          files: ["$all", "!$test", "!${base-path}/internal/testkit/**", "!${base-path}/cmd/bench/**"]
          deny:
            - pkg: github.com/sealpost/sealpost/internal/testkit
              desc: for tests and the benchmark only
    nolintlint:
      require-explanation: true
      require-specific: true
    staticcheck:
      # ST1005 takes the proper nouns that start our errors for capitalised sentences.
      checks: [all, -ST1000, -ST1003, -ST1005, -ST1020, -ST1021, -ST1022, -QF*]
  exclusions:
    presets: [std-error-handling]
    rules:
      - path: _test\.go
        linters: [errcheck]

formatters:
  enable: [gofmt]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
