package backup

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/disk"
	"github.com/granary/granary/publisher/internal/storage/layout"
)

// Hold keeps a restored registry from signing. Readers may have seen later commits than the
// backup has, and a new commit with the serial of one of those would fork the history.
type Hold struct {
	// Unfinished is set until the backup has been unpacked and verified.
	Unfinished bool `json:"unfinished,omitempty"`
	// Waiting names the indexes that have not caught up.
	Waiting []string `json:"waiting"`
}

// ErrHeld is the refusal of writes under a [Hold].
var ErrHeld = index.Errorf(index.ReadOnly, "the registry was restored from a backup and signs nothing yet; "+
	"its operator must stop it and run `granary restore` with --from MIRROR or --accept-rollback")

func holdFile(folder layout.Folder) string { return folder.Path("restored.json") }

// ReadHold returns nil if the folder has none.
func ReadHold(folder layout.Folder) (*Hold, error) {
	data, err := os.ReadFile(holdFile(folder))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	hold := new(Hold)
	if err == nil {
		err = json.Unmarshal(data, hold)
	}
	if err == nil && hold.Unfinished {
		err = errors.New("a restore was cut off; empty the folder, and restore again")
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", holdFile(folder), err)
	}
	return hold, nil
}

// Save notes the hold, or lifts it if nothing waits.
func (h *Hold) Save(folder layout.Folder) error {
	if !h.Unfinished && len(h.Waiting) == 0 {
		return disk.Remove(holdFile(folder))
	}
	data, _ := json.Marshal(h) // strings always encode
	return disk.WriteFile(holdFile(folder), append(data, '\n'), 0o600)
}
