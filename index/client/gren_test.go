package client

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/granary/granary/index"
)

func grenIndex(t *testing.T) *testIndex {
	i := newMain(t)
	for _, version := range []string{"1.0.0", "1.1.0", "1.2.0", "2.0.0"} {
		i.publishGren("acme/core", version, "common", "")
	}
	i.publishGren("acme/url", "1.0.0", "common", `"acme/core": "1.0.0 <= v < 2.0.0"`)
	i.publishGren("acme/url", "1.1.0", "common", `"acme/core": "1.0.0 <= v < 2.0.0"`)
	i.publishGren("acme/web", "1.0.0", "node", `"acme/core": "1.1.0 <= v < 2.0.0", "acme/url": "1.0.0 <= v < 2.0.0"`)
	i.publishGren("acme/web", "1.1.0", "browser", "")
	return i
}

func application(direct, indirect string) string {
	return fmt.Sprintf(`{"type": "application", "platform": "node", "gren-version": "0.6.3", `+
		`"dependencies": {"direct": {%s}, "indirect": {%s}}}`, direct, indirect)
}

func bundles(project Project) string {
	var names []string
	for _, entry := range must(os.ReadDir(filepath.Join(project.Dir, "gren_packages"))) {
		names = append(names, strings.TrimSuffix(entry.Name(), ".pkg.gz"))
	}
	return strings.Join(names, " ")
}

func TestGrenApplication(t *testing.T) {
	i, ctx := grenIndex(t), t.Context()
	i.edit(index.Yank, "gren", "acme/core", "1.1.0", "")
	project := newProject(t, "gren.json", application(`"acme/core": "1.1.0"`, ""))
	must(i.open().Install(ctx, project))
	equal(t, bundles(project), "acme_core__1_1_0")

	must(i.open().Add(ctx, project, "acme/web"))
	equal(t, read(project, "gren.json"), application(`"acme/core": "1.1.0","acme/web": "1.0.0"`, `"acme/url": "1.1.0"`))
	must(i.open().Update(ctx, project))
	equal(t, bundles(project), "acme_core__1_2_0 acme_url__1_1_0 acme_web__1_0_0")
	must(i.open().Add(ctx, project, "acme/url@1.0.0"))
	equal(t, read(project, "gren.json"), application(`"acme/core": "1.2.0","acme/url": "1.0.0","acme/web": "1.0.0"`, ""))

	write(t, project, "gren.json", application(`"acme/web": "1.0.0"`, ""))
	_, err := i.open().Install(ctx, Project{Dir: project.Dir, Locked: true})
	wantError(t, err, index.Conflict, "lacks dependencies")
	must(i.open().Install(ctx, project))
	equal(t, read(project, "gren.json"), application(`"acme/web": "1.0.0"`, `"acme/core": "1.2.0","acme/url": "1.0.0"`))

	for pins, want := range map[string]string{
		`"acme/web": "1.1.0"`:                       "is for the browser platform, not node",
		`"acme/web": "1.0.0", "acme/core": "1.0.0"`: "acme/web 1.0.0 needs acme/core >=1.1.0 <2.0.0",
		`"Acme/core": "1.0.0"`:                      "no such package",
	} {
		_, err := i.open().Install(ctx, newProject(t, "gren.json", application(pins, "")))
		wantError(t, err, index.Conflict, want)
	}
}

func TestGrenPackageGetsLowerBounds(t *testing.T) {
	i, ctx := grenIndex(t), t.Context()
	mine := func(dependencies string) string { return grenPackage("me/lib", "1.0.0", "node", dependencies) }
	project := newProject(t, "gren.json", mine(`"acme/web": "1.0.0 <= v < 2.0.0"`))
	must(i.open().Install(ctx, project))
	equal(t, bundles(project), "acme_core__1_1_0 acme_url__1_0_0 acme_web__1_0_0")
	equal(t, versions(i.open().Resolve(ctx, project)), "acme/core 1.2.0, acme/url 1.1.0, acme/web 1.0.0")
	must(i.open(func(o *Options) { o.Home, o.Offline = t.TempDir(), true }).Install(ctx, Project{Dir: project.Dir, Locked: true}))

	must(i.open().Add(ctx, project, "acme/core@1.0.0 <= v < 3.0.0"))
	equal(t, bundles(project), "acme_core__1_0_0 acme_url__1_0_0 acme_web__1_0_0")
	i.wantWarning("the compiler will load 1.0.0")
	must(i.open().Update(ctx, project, "acme/core"))
	must(i.open().Add(ctx, project, "acme/url"))
	const raised = `"acme/core": "1.2.0 <= v < 3.0.0","acme/url": "1.1.0 <= v < 2.0.0","acme/web": "1.0.0 <= v < 2.0.0"`
	equal(t, read(project, "gren.json"), mine(raised))

	for dependencies, want := range map[string]string{
		`"acme/core": "1.0.5 <= v < 2.0.0"`:                                   "1.0.5 is not in the index",
		`"acme/core": "2.0.0 <= v < 3.0.0", "acme/url": "1.0.0 <= v < 2.0.0"`: "but acme/url 1.0.0 needs >=1.0.0 <2.0.0",
	} {
		_, err := i.open().Install(ctx, newProject(t, "gren.json", mine(dependencies)))
		wantError(t, err, index.Conflict, want)
	}
}

func TestGrenLocalDependency(t *testing.T) {
	i := grenIndex(t)
	for manifest, want := range map[string]string{
		application(`"acme/url": "local:url", "acme/web": "1.0.0"`, ""):                                     "acme_core__1_2_0 acme_web__1_0_0",
		grenPackage("me/lib", "1.0.0", "node", `"acme/url": "local:url", "acme/web": "1.0.0 <= v < 2.0.0"`): "acme_core__1_0_0 acme_web__1_0_0",
	} {
		project := newProject(t, "gren.json", manifest)
		write(t, project, "url/gren.json", grenPackage("acme/url", "1.5.0", "common", `"acme/core": "1.0.0 <= v < 2.0.0"`))
		must(i.open().Install(t.Context(), project))
		equal(t, bundles(project), want)
	}
}
