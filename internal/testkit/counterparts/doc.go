// Package counterparts holds only tests. They send a real node's deliveries to other projects' own code:
// the signature libraries of Stripe, GitHub and Svix, the CloudEvents SDK, an OAuth2 server and nginx. They
// also check chat messages against the types that Slack, Discord and Microsoft publish.
//
// They need node, npm and nginx, and fetch what testdata pins. Without those they say so and skip; with
// CI=true they fail.
package counterparts
