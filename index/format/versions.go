package format

import "github.com/granary/granary/index"

// LatestFor returns the newest live version of a package that works with a compiler's
// version, or with any if that is empty. A prerelease is returned only if there is nothing
// else. With none, the error has the code index.NotFound.
func LatestFor(f Format, record *index.Record, compiler string) (string, error) {
	var unreadable error
	version := record.LatestFor(func(compilerRange string) bool {
		if compiler == "" {
			return true
		}
		fits, err := f.Satisfies(compiler, compilerRange)
		if err != nil {
			unreadable = index.Errorf(index.Invalid, "the compiler's version: %w", err)
		}
		return fits
	})
	switch {
	case version != "":
		return version, nil
	case unreadable != nil:
		return "", unreadable
	case compiler != "":
		return "", index.Errorf(index.NotFound, "%s has no live release for compiler %s", record.Name, compiler)
	default:
		return "", index.Errorf(index.NotFound, "%s has no live release", record.Name)
	}
}

// Previous returns the highest version below another that is not revoked. That other need
// not exist. With none, the error has the code index.NotFound.
func Previous(f Format, record *index.Record, version string) (string, error) {
	if err := f.CheckVersion(version); err != nil {
		return "", err
	}
	previous := record.Before(f, version)
	if previous == "" {
		return "", index.Errorf(index.NotFound, "%s has no release before %s", record.Name, version)
	}
	return previous, nil
}
