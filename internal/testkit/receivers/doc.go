// Package receivers holds only tests. They run the Node and Python packages' own tests, install
// both packages outside the repository as a user would, and send a real node's deliveries to them,
// to the examples, the manual's recipes, the console's samples and the published Standard Webhooks
// libraries. The clients in those packages are run against a real node, and their outboxes against
// PostgreSQL.
//
// They need node, npm, python3 and a JDK, and fetch what testdata pins and what the samples' install
// lines name. Where a runtime is missing or a registry cannot be reached, they say so and skip; with
// CI=true they fail.
package receivers
