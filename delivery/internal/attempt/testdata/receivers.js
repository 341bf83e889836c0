// Receivers that Go's own TLS and HTTP servers cannot play. The argument is a PEM file with a
// certificate and its key. The output is one line of JSON that maps each name to its port.
const fs = require("node:fs");
const http2 = require("node:http2");
const https = require("node:https");

const pem = fs.readFileSync(process.argv[2]);
const keys = { cert: pem, key: pem };
const old = { ...keys, maxVersion: "TLSv1.2" };

const accept = (req, res) => req.resume().on("end", () => res.end(`HTTP/${req.httpVersion}`));

// IIS asks for a client certificate in this way, once it has seen the request's path.
const renegotiate = (demand) => (req, res) =>
  req.resume().on("end", () =>
    req.socket.renegotiate({ requestCert: true, rejectUnauthorized: demand }, () => res.end("renegotiated")));

require("node:tls").CLIENT_RENEG_LIMIT = Infinity;
const forever = (req) => req.socket.renegotiate({}, () => setImmediate(forever, req));

const servers = {
  endless: https.createServer(old, forever),
  renegotiates: https.createServer(old, renegotiate(false)),
  demandsLater: https.createServer(old, renegotiate(true)),
  rsaOnly: https.createServer({ ...old, ciphers: "AES128-GCM-SHA256:AES256-SHA" }, accept),
  http2Only: http2.createSecureServer(keys, accept),
  plainHTTP2Only: http2.createServer(accept),
};

const listen = ([name, server]) =>
  new Promise((done) => server.listen(0, "127.0.0.1", () => done([name, String(server.address().port)])));
Promise.all(Object.entries(servers).map(listen)).then((ports) => console.log(JSON.stringify(Object.fromEntries(ports))));
