package main_test

import (
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/sealpost/sealpost/internal/testkit/pgtest"
	"github.com/sealpost/sealpost/internal/testkit/testnode"
)

func TestABadSettingStopsTheStartAndIsNamed(t *testing.T) {
	t.Parallel()
	const canary = "CANARY"
	good := []string{
		"SEALPOST_DATABASE_URL=postgres://user:" + canary + "@/name?host=" + t.TempDir(),
		"SEALPOST_MASTER_KEY=" + testnode.MasterKey, "SEALPOST_LISTEN=127.0.0.1:0", "SEALPOST_DATABASE_WAIT=0",
	}
	for _, setting := range []string{
		good[0], "SEALPOST_DATABASE_URL=", "SEALPOST_DATABASE_URL=postgres://user:" + canary + "%zz@/name",
		"SEALPOST_MASTER_KEY=", "SEALPOST_MASTER_KEY=" + canary, "SEALPOST_LISTEN=8071", "SEALPOST_ROLE=both",
		"SEALPOST_RETENTION=30", "SEALPOST_RETENTION=-1d", "SEALPOST_ALLOW_NETWORKS=10.0.0.0/33",
		"SEALPOST_TRUSTED_PROXIES=proxy", "SEALPOST_PUBLIC_URL=hooks.test", "SEALPOST_CORS_ORIGINS=app.test",
		"SEALPOST_BRAND=two words", "SEALPOST_FORMAT=slack", "SEALPOST_OUTBOUND_PROXY=ftp://user:" + canary + "@proxy.test",
		"SEALPOST_OUTBOUND_CA=/no/such/file", "SEALPOST_TLS_CERT=cert.pem", "SEALPOST_MAX_DATA_SIZE=lots",
		"SEALPOST_MAX_KEYS=0", "SEALPOST_MAX_LANES=many", "SEALPOST_ALLOW_HTTP=maybe", "SEALPOST_LOG_LEVEL=loud",
		"SEALPOST_METRICS_LISTEN=9090", "SEALPOST_PROFILING=true", "SEALPOST_DATABASE_CONNECTIONS=1",
		"SEALPOST_DATABASE_WAIT=soon", "SEALPOST_OUTBOUND_NO_PROXY=a b", "SEALPOST_OUTBOUND_PROXY_RESOLVES=true",
		"SEALPOST_OUTBOUND_PROXY_FILE=" + canary, "SEALPOST_MASTER_KEY_FILE=/dev/null",
		"SEALPOST_PUBLIC_URL=https://a.test/console", "SEALPOST_PUBLIC_URL=https://a.test/a/../b", "SEALPOST_PUBLIC_URL=https://a.test/a%20b",
		"SEALPOST_PUBLIC_URL=https://user:" + canary + "@a.test/hooks", "SEALPOST_PUBLIC_URL=https://a.test/hooks?",
		"SEALPOST_FRAME_ANCESTORS=*", "SEALPOST_FRAME_ANCESTORS=https://*.a.test", "SEALPOST_FRAME_ANCESTORS=https://a.test;sandbox",
		"SEALPOST_FRAME_ANCESTORS=https://a.test/page", "SEALPOST_PRODUCT_NAME=two\nlines", "SEALPOST_ACCENT=teal",
		"SEALPOST_LOGO=/no/such/file", "SEALPOST_LOGO=settings_test.go", "SEALPOST_LOGO=.",
	} {
		name, _, _ := strings.Cut(setting, "=")
		got := run(t, append(slices.Clone(good), setting), "serve")
		if got.code == 0 || !strings.Contains(got.stderr, name) || strings.Contains(got.stderr, canary) {
			t.Errorf("%s: exit code %d: %s", setting, got.code, got.stderr)
		}
	}
}

func TestTheManualListsEverySetting(t *testing.T) {
	t.Parallel()
	names := func(text string) []string {
		found := regexp.MustCompile(`SEALPOST_[A-Z_]+[A-Z]`).FindAllString(text, -1)
		return slices.Compact(slices.Sorted(slices.Values(found)))
	}
	manual, err := os.ReadFile("../../docs/settings.md")
	if err != nil {
		t.Fatal(err)
	}
	help := names(run(t, nil, "serve", "--help").stdout + run(t, nil, "dev", "--help").stdout)
	if documented := names(string(manual)); len(help) == 0 || !slices.Equal(documented, help) {
		t.Errorf("the manual has\n%v\nand --help has\n%v", documented, help)
	}
}

func TestAMisspeltSettingGetsAWarningWithoutItsValue(t *testing.T) {
	t.Parallel()
	node := testnode.Serve(t, pgtest.MigratedURL(t), "SEALPOST_RETENTON=CANARY", "SEALPOST_API_KEY=for-the-client",
		"SEALPOST_PORT=tcp://sealpost:8071", "SEALPOST_SERVICE_HOST=sealpost", "SEALPOST_PORT_8071_TCP_PROTO=tcp")
	log := node.Log.String()
	if !strings.Contains(log, `"variable":"SEALPOST_RETENTON","did_you_mean":"SEALPOST_RETENTION"`) ||
		strings.Count(log, `"WARN"`) != 1 || strings.Contains(log, "CANARY") {
		t.Error(log)
	}
}
