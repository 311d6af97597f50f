package policy

import (
	"strings"
	"testing"
)

func TestHooksThatCouldNeverWorkAreRefusedWithoutShowingSecrets(t *testing.T) {
	const hook = "[[hook.webhook]]\nname = 'a'\nurl = 'https://example.com/hunter2'\n"
	for content, want := range map[string]string{
		hook + "private = true":                 "only to a hook with credentials",
		hook + "secret = 'hunter2'":             "24 random bytes",
		hook + "events = ['publish']":           "like package.publish",
		hook + "event = ['package.*']":          `"hook.webhook.events"`,
		hook + hook:                             "a name of its own",
		"[[hook.mail]]\nname = 'a'":             "nobody to write to",
		"[[hook.github]]\nname = 'a'":           "OWNER/NAME",
		"[[hook.folder]]\nname = 'a'\npath='x'": "base URL",
		"[[hook.bucket]]\nname = 'a'\nendpoint = 'https://s3.example.com'\nbucket = 'abc'":       "access key",
		"[[hook.git]]\nname = 'a'\nurl = 'https://x:hunter2@example.com/a.git'":                  "holds credentials",
		"[[hook.git]]\nname = 'a'\nurl = 'https://example.com/a.git'\nindexes = ['main', 'dev']": "{index}",
	} {
		_, err := Parse("policy.toml", []byte(content))
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s\ngave %v, want %q", content, err, want)
		}
	}
}
