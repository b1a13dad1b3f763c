package tape

import (
	"errors"
	"testing"

	"github.com/planaria-backup/planaria/internal/catalog"
	"github.com/planaria-backup/planaria/internal/errcode"
	"github.com/planaria-backup/planaria/internal/kv"
)

func TestALibraryOfImpossibleSizeIsDamaged(t *testing.T) {
	for _, c := range []Config{{Drives: MaxDrives + 1}, {Slots: 1 << 30}, {MailSlots: maxMailSlots + 1}, {Slots: -1}} {
		c.Format = kv.Format
		if _, err := decodeConfig(catalog.Anchor{Name: "vault", Data: kv.Marshal(c)}); !errors.Is(err, errcode.Damaged) {
			t.Errorf("%+v gives %v", c, err)
		}
	}
}
