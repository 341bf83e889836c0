FROM golang:1.26-bookworm AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG VERSION=dev
RUN CGO_ENABLED=0 go build -trimpath -buildvcs=false \
    -ldflags "-s -w -X github.com/sealpost/sealpost/internal/cli.stampedVersion=$VERSION" \
    -o /sealpost ./cmd/sealpost

FROM scratch
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /sealpost /usr/local/bin/sealpost
ENV PATH=/usr/local/bin SEALPOST_LISTEN=:8071
USER 65532:65532
EXPOSE 8071
ENTRYPOINT ["sealpost"]
CMD ["serve"]
