package telemetry

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"os"
	"slices"
	"strings"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/exporters/otlp/otlptrace/otlptracegrpc"
	"go.opentelemetry.io/otel/exporters/otlp/otlptrace/otlptracehttp"
	"go.opentelemetry.io/otel/exporters/stdout/stdouttrace"
	"go.opentelemetry.io/otel/propagation"
	"go.opentelemetry.io/otel/sdk/resource"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
)

// Traces returns a provider that exports as the standard OTEL_* variables say, or nil if they do
// not ask for traces. The caller must shut it down. As OpenTelemetry's specification has it, a value
// that is not known gets a warning and is ignored: these variables are often set for a whole cluster.
func Traces(ctx context.Context, version string, log *slog.Logger) *sdktrace.TracerProvider {
	var options []sdktrace.TracerProviderOption
	for _, name := range exporterNames() {
		if exporter, err := newExporter(ctx, name, log); err != nil {
			log.Warn("ignoring an exporter in OTEL_TRACES_EXPORTER", "error", err)
		} else {
			options = append(options, sdktrace.WithBatcher(exporter))
		}
	}
	if options == nil {
		return nil
	}
	otel.SetErrorHandler(otel.ErrorHandlerFunc(func(err error) { log.Warn("could not export traces", "error", err) }))
	service, err := resource.New(ctx,
		resource.WithAttributes(attribute.String("service.name", "sealpost"), attribute.String("service.version", version)),
		resource.WithTelemetrySDK(), resource.WithFromEnv())
	if err != nil { // the resource has the rest
		log.Warn("ignoring a part of OTEL_RESOURCE_ATTRIBUTES", "error", err)
	}
	return sdktrace.NewTracerProvider(append(options, sdktrace.WithResource(service))...)
}

func setting(name string) string {
	return strings.ToLower(strings.TrimSpace(os.Getenv("OTEL_" + name)))
}

func exporterNames() []string {
	names := strings.Fields(strings.ReplaceAll(setting("TRACES_EXPORTER"), ",", " "))
	switch {
	case setting("SDK_DISABLED") == "true", slices.Contains(names, "none"):
		return nil
	case len(names) == 0 && setting("EXPORTER_OTLP_TRACES_ENDPOINT")+setting("EXPORTER_OTLP_ENDPOINT") != "":
		return []string{"otlp"}
	}
	return slices.Compact(slices.Sorted(slices.Values(names)))
}

func newExporter(ctx context.Context, name string, log *slog.Logger) (sdktrace.SpanExporter, error) {
	switch name {
	case "console", "logging":
		return stdouttrace.New()
	case "otlp":
		switch protocol := cmp.Or(setting("EXPORTER_OTLP_TRACES_PROTOCOL"), setting("EXPORTER_OTLP_PROTOCOL"), "http/protobuf"); protocol {
		case "grpc":
			return otlptracegrpc.New(ctx)
		case "http/protobuf":
		default:
			log.Warn("sending traces as http/protobuf, because OTEL_EXPORTER_OTLP_PROTOCOL is neither that nor grpc", "protocol", protocol)
		}
		return otlptracehttp.New(ctx)
	}
	return nil, fmt.Errorf("%q is not otlp, console or none", name)
}

// ContinueTraces makes the spans of a request children of the one in its traceparent header.
func ContinueTraces(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Header["Traceparent"] != nil {
			// A list in several header lines is one list, and the propagator reads only the first.
			carrier := propagation.MapCarrier{"traceparent": r.Header.Get("Traceparent"), "tracestate": strings.Join(r.Header["Tracestate"], ",")}
			r = r.WithContext(propagation.TraceContext{}.Extract(r.Context(), carrier))
		}
		next.ServeHTTP(w, r)
	})
}
