version: "2"

run:
  tests: true

linters:
  default: standard
  enable:
    - bidichk
    - copyloopvar
    - depguard
    - durationcheck
    - errorlint
    - exhaustive
    - forbidigo
    - gocritic
    - intrange
    - misspell
    - modernize
    - nilerr
    - nolintlint
    - predeclared
    - revive
    - unconvert
    - unparam
    - usetesting
    - wastedassign
  settings:
    exhaustive:
      default-signifies-exhaustive: true
    nolintlint:
      require-explanation: true
      require-specific: true
    # The next two hold the rules of docs/architecture.md.
    forbidigo:
      forbid:
        - pattern: ^time\.(Now|Since|Until|Sleep|After|AfterFunc|Tick|NewTimer|NewTicker)$
          msg: codecs and state machines are handed the time
    depguard:
      rules:
        no-cgo:
          deny:
            - pkg: C
              desc: the product has no cgo
        codecs-and-engine:
          files:
            - "**/pkg/{af,air,fio,mdi,pft,tag,txn}/*"
            - "**/internal/{arith,inspect,receive,send,seqnum,text,twoway}/**"
            - "**/internal/{format/deframe,format/framing,link/srt/protocol,monitor/alarm}/**"
            - "!**/internal/receive/player/*"
            - "!$test"
          deny:
            - { pkg: os, desc: no I/O here }
            - { pkg: net$, desc: no I/O here }
            - { pkg: log, desc: no logging here }
            - { pkg: github.com/dcp/dcp/pkg/transport, desc: imports point one way }
        stand-alone:
          files: ["**/profiles/*", "**/legacy/{hdlc,iec,iterative}/*", "!$test"]
          deny:
            - { pkg: github.com/dcp/dcp, desc: these import nothing of ours }
        netem:
          files: ["**/test/netem/*", "!$test"]
          allow: [$gostd, github.com/dcp/dcp/internal/text/quantity]
  exclusions:
    rules:
      - linters: [forbidigo]
        path: ^internal/receive/player/ # it reads the files and keeps their pace
      - linters: [forbidigo]
        path-except: ^(pkg/(af|air|fio|mdi|pft|tag|txn)|internal/(arith|inspect|receive|send|seqnum|text|twoway|format/(deframe|framing)|link/srt/protocol|monitor/alarm)|legacy)/

formatters:
  enable: [gofmt, goimports]
  settings:
    goimports:
      local-prefixes: [github.com/dcp/dcp]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
