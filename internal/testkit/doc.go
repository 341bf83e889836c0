// Package testkit holds what Sealpost's tests share: a recording receiver, a caller of the API and
// ways to wait. It imports no server code, so any package's tests may use it.
//
// The folders below it have the rest of the support:
//
//	pgtest     a database for each test
//	rig        a delivery.Service on one, with a tenant
//	testnode   whole nodes, in the test's process or as the real binary
//	hostile    filters and schemas without a bound
//
// and the tests that belong to no one package:
//
//	receivers  the Go, Node and Python packages, the examples and the console's samples, against live deliveries
//	compat     this tree against each release
//	manual     the links between the Markdown pages
package testkit
