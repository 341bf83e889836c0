// Sealpost is a self-hosted webhook delivery and signature platform. Run `sealpost --help`.
package main

import (
	"os"

	"github.com/sealpost/sealpost/internal/cli"
)

func main() { os.Exit(cli.Main(os.Args[1:])) }
