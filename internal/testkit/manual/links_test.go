// Package manual checks the repository's Markdown pages as a whole.
package manual

import (
	"fmt"
	"io/fs"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/sealpost/sealpost/internal/testkit"
)

var (
	codeBlock = regexp.MustCompile("(?ms)^ *```.*?^ *```$")
	// A code span is matched too, so that brackets in one are not taken for a link.
	codeOrLink  = regexp.MustCompile("(?s)``.*?``|`[^`]*`|\\]\\(([^)\\s]+)\\)")
	heading     = regexp.MustCompile(`(?m)^#+ (.+)$`)
	notInAnchor = regexp.MustCompile(`[^\pL\pN _-]`)
)

func prose(files fs.FS, page string) string {
	return codeBlock.ReplaceAllString(string(testkit.Must(fs.ReadFile(files, page))), "")
}

// links returns the page's relative links, as paths from the root with any anchor.
func links(files fs.FS, page string) (found []string) {
	for _, match := range codeOrLink.FindAllStringSubmatch(prose(files, page), -1) {
		switch target := match[1]; {
		case strings.HasPrefix(target, "#"):
			found = append(found, page+target)
		case target != "" && !strings.Contains(target, "://"):
			found = append(found, path.Join(path.Dir(page), target))
		}
	}
	return found
}

// anchors names the page's headings as GitHub does.
func anchors(files fs.FS, page string) (found []string) {
	for _, match := range heading.FindAllStringSubmatch(prose(files, page), -1) {
		found = append(found, strings.ReplaceAll(notInAnchor.ReplaceAllString(strings.ToLower(match[1]), ""), " ", "-"))
	}
	return found
}

func brokenLinks(files fs.FS) (broken []string) {
	for _, pattern := range []string{"*.md", "docs/*.md", "sdk/*/*.md"} {
		for _, page := range testkit.Must(fs.Glob(files, pattern)) {
			for _, link := range links(files, page) {
				file, anchor, _ := strings.Cut(link, "#")
				if _, err := fs.Stat(files, file); err != nil || anchor != "" && !slices.Contains(anchors(files, file), anchor) {
					broken = append(broken, fmt.Sprint(page, " links to ", link))
				}
			}
		}
	}
	return broken
}

var repository = os.DirFS("../../..")

func TestEveryLinkLeadsToAFileAndAHeading(t *testing.T) {
	for _, link := range brokenLinks(repository) {
		t.Errorf("%s, which does not exist", link)
	}
}

func TestTheReadmeLinksToEveryPage(t *testing.T) {
	pages, linked := testkit.Must(fs.Glob(repository, "docs/*.md")), links(repository, "README.md")
	if len(pages) == 0 {
		t.Fatal("found no pages")
	}
	for _, page := range pages {
		if !slices.Contains(linked, page) {
			t.Errorf("the table in README.md lacks %s", page)
		}
	}
}

func TestTheCheckFindsOnlyBrokenLinks(t *testing.T) {
	got := brokenLinks(fstest.MapFS{
		"README.md": {Data: []byte("# Top\n[a](docs/a.md#a-nodes-lanes) [`b`](docs/b.md) [c](docs/a.md#comment) `Parse[T](body)`")},
		"docs/a.md": {Data: []byte("## A node's lanes\n```sh\n# comment\n```\n[d](../README.md#top) [e](#top) [f](https://example.com)")},
	})
	want := []string{"README.md links to docs/b.md", "README.md links to docs/a.md#comment", "docs/a.md links to docs/a.md#top"}
	if !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}
