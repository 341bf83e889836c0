package receivers

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/sealpost/sealpost/internal/testkit"
)

// fileInManual is a block of code whose first line names its file.
var fileInManual = regexp.MustCompile("(?s)```\\w+\n((?://|#) ([\\w/]+\\.\\w+)[^\n]*\n.*?)```")

// copyRecipe adds the code under a heading of a page to the files in dir.
func copyRecipe(t *testing.T, page, heading, dir string) {
	t.Helper()
	_, section, _ := strings.Cut(readText(t, page), heading+"\n")
	section, _, _ = strings.Cut(section, "\n## ")
	blocks := fileInManual.FindAllStringSubmatch(section, -1)
	if blocks == nil {
		t.Fatalf("%s has no file under %s", page, heading)
	}
	for _, block := range blocks {
		path := filepath.Join(dir, block[2])
		before, _ := os.ReadFile(path)
		testkit.Must(0, os.MkdirAll(filepath.Dir(path), 0o755))
		testkit.Must(0, os.WriteFile(path, append(before, block[1]...), 0o644))
	}
}

// nodeProject returns a new folder with a recipe, from which the installed packages can be imported.
func nodeProject(t *testing.T, page, heading string) string {
	dir := testkit.Must(os.MkdirTemp(need(t, nodeApp), "recipe-"))
	testkit.Must(0, os.WriteFile(filepath.Join(dir, "package.json"), []byte(`{"type":"module"}`), 0o644))
	copyRecipe(t, page, heading, dir)
	return dir
}

const recipes = "docs/recipes.md"

func TestTheFirstExampleOfTheManual(t *testing.T) {
	t.Parallel()
	dir := nodeProject(t, "docs/receiving.md", "# Receiving webhooks")
	example{start: serving(dir, "node", "server.mjs"), tooLarge: 413}.check(t)
}

func TestTheFastifyRecipe(t *testing.T) {
	t.Parallel()
	example{start: serving(nodeProject(t, recipes, "## Fastify"), "node", "server.mjs"), tooLarge: 413}.check(t)
}

func TestTheMiddlewareWorksOrSaysWhyHoweverItIsMounted(t *testing.T) {
	t.Parallel()
	passes(t, `# pass 7`, need(t, nodeApp), "node", "--test-reporter=tap", "mounting.mjs")
}

// Next.js itself is a large download and a slow build, so the handler gets its requests from a small server.
func TestTheNextJSRecipe(t *testing.T) {
	t.Parallel()
	dir := nodeProject(t, recipes, "## Next.js")
	example{start: serving(dir, "node", "../fetch-server.mjs", "app/webhooks/sealpost/route.js"), tooLarge: 413}.check(t)
}

func TestTheDjangoRecipe(t *testing.T) {
	t.Parallel()
	for _, headers := range []string{"request.headers", "request.META"} {
		t.Run(headers, func(t *testing.T) {
			t.Parallel()
			python, dir := python(need(t, pythonApp)), t.TempDir()
			testkit.Must(0, run(dir, python, "-m", "django", "startproject", "shop", "."))
			copyRecipe(t, recipes, "## Django", dir)
			view := filepath.Join(dir, "shop/webhooks.py")
			code := strings.Replace(string(testkit.Must(os.ReadFile(view))), "request.headers", headers, 1)
			testkit.Must(0, os.WriteFile(view, []byte(code), 0o644))
			example{start: serving(dir, python, "-u", "manage.py", "runserver", "--noreload", "127.0.0.1:0")}.check(t)
		})
	}
}

func TestTheLambdaRecipes(t *testing.T) {
	t.Parallel()
	t.Run("python", func(t *testing.T) {
		t.Parallel()
		python, dir := python(need(t, pythonApp)), t.TempDir()
		copyRecipe(t, recipes, "## AWS Lambda", dir)
		example{start: onLambda(dir, python, "-u", "-m", "awslambdaric", "function.handler")}.check(t)
	})
	t.Run("node", func(t *testing.T) {
		t.Parallel()
		example{start: onLambda(nodeProject(t, recipes, "## AWS Lambda"), "node", "../lambda-runtime.mjs", "function.mjs")}.check(t)
	})
}

func TestTheJavaRecipe(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	copyRecipe(t, recipes, "## Java", dir)
	javac := exec.Command(testkit.Program(t, "javac"), "-Xlint:all", "-Werror", "WebhookVerifier.java", "Receiver.java")
	javac.Dir = dir
	if out, err := javac.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	example{start: serving(dir, "java", "Receiver"), tooLarge: 413, printsOnlyID: true}.check(t)
}
