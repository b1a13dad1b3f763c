package fsop

import (
	"errors"
	"fmt"
	"time"
)

// Limits of a share.
const (
	MaxName   = 255
	MaxTarget = 4095
	MaxLinks  = 65000
	// MaxTransfer bounds one read or write, and MaxEntries one page of a directory.
	MaxTransfer = 1 << 20
	MaxEntries  = 1024
	// MaxDevice bounds a device's major and minor number to what a tar header holds.
	MaxDevice = 1<<21 - 1
)

// ID names a file in its share for good. No other file ever gets it.
type ID struct {
	_            struct{} `cbor:",toarray"`
	Number, Part uint64
}

// Root is the top directory of every share.
var Root = ID{Number: 1}

// Type is the kind of a file. The numbers are those of the format, and of NFS.
type Type uint8

// The types of file.
const (
	Regular Type = iota + 1
	Directory
	BlockDevice
	CharDevice
	Symlink
	Socket
	FIFO
)

// Time is nanoseconds since 1970.
type Time int64

// Attr is what there is to know of a file.
type Attr struct {
	_                   struct{} `cbor:",toarray"`
	Type                Type
	Mode, UID, GID      uint32
	Links, Major, Minor uint32
	Size                int64
	Atime, Mtime, Ctime Time
}

// Op is one kind of Request.
type Op uint8

// The operations, with the fields of Request that each reads besides File and Caller.
const (
	Stat      Op = iota + 1
	Lookup       // Name
	ReadLink     //
	Read         // Offset, Count
	List         // Offset, which is a cookie; Count; Plus
	Measure      //
	Commit       //
	Write        // Offset, Data, Stable
	SetAttr      // Set, Guard
	Create       // Name, New, Set
	Link         // ToDir, ToName
	Rename       // Name, ToDir, ToName
	Remove       // Name
	RemoveDir    // Name
)

// Changes reports whether an operation needs a share that is writable.
func (op Op) Changes() bool { return op >= Write }

// Tag is the same for a request and its retransmissions, and for no other. Zero is none.
type Tag [16]byte

// Request is one operation.
type Request struct {
	Op     Op
	Tag    Tag `cbor:",omitzero"`
	Caller Caller
	// Arrived is when the front end got the request, by this node's clock. Zero is now.
	Arrived time.Time `cbor:"-"`
	// Overtaken is set by the owner if, since then, the client may have had the answer to another copy of the request.
	Overtaken bool `cbor:"-"`
	// File is the directory, if there is a Name.
	File   ID
	Name   string `cbor:",omitempty"`
	ToDir  ID     `cbor:",omitzero"`
	ToName string `cbor:",omitempty"`
	Offset uint64 `cbor:",omitempty"`
	Count  int    `cbor:",omitempty"`
	// Data is kept by Write, and must never change. Read may put its answer there.
	Data []byte `cbor:"-"`
	// Stable asks for a write that is durable when it is answered, and Plus for the attributes of entries.
	Stable bool `cbor:",omitempty"`
	Plus   bool `cbor:",omitempty"`
	Set    Set  `cbor:",omitzero"`
	// Guard, unless it is nil, is the Ctime that the file must have.
	Guard *Time `cbor:",omitempty"`
	New   New   `cbor:",omitzero"`
}

// ChangeTime is how long after its arrival a change may begin. Later its client may
// have repeated it through another node and gone on, so that it would undo newer changes.
const ChangeTime = 5 * time.Second

// ErrLate has no code, so that it ends the retries. Only the client knows whether it still wants the change.
var ErrLate = errors.New("a change has waited too long, or through a takeover, and is left for its client to repeat")

// Late reports whether the request is a change that must no longer begin.
func (r *Request) Late() bool {
	return r.Op.Changes() && (r.Overtaken || !r.Arrived.IsZero() && time.Since(r.Arrived) > ChangeTime)
}

// Frees reports whether the request is a way to make room in a full store.
func (r *Request) Frees() bool {
	return r.Op == Remove || r.Op == RemoveDir || r.Op == SetAttr && r.Set.Size != nil && *r.Set.Size == 0
}

// Now stands for the server's time in a Set.
const Now Time = -1

// Set is attributes to change. What is nil stays.
type Set struct {
	Mode, UID, GID *uint32
	Size           *uint64
	Atime, Mtime   *Time
}

// New describes a file to create.
type New struct {
	Type         Type
	Target       string
	Major, Minor uint32
	// Reuse accepts a regular file that has the name. So does a Verifier, if that file was created with the same.
	Reuse    bool
	Verifier []byte
}

// Reply is the outcome of a Request.
type Reply struct {
	// ID and Attr describe the file that was named, found or made. Attr is nil if it has gone since.
	ID   ID
	Attr *Attr `cbor:",omitempty"`
	// Before is that file ahead of a SetAttr. Dir and ToDir are the directories that were changed.
	Before     *Attr   `cbor:",omitempty"`
	Dir, ToDir Change  `cbor:",omitzero"`
	Data       []byte  `cbor:"-"`
	Target     string  `cbor:",omitempty"`
	Entries    []Entry `cbor:",omitempty"`
	// End says that nothing follows Data or Entries.
	End bool `cbor:",omitempty"`
	// Stable says that a write is durable. If not, it is lost unless a Commit has the same Verifier.
	Stable   bool   `cbor:",omitempty"`
	Verifier uint64 `cbor:",omitempty"`
	// Files counts those of the share, after Measure.
	Files uint64 `cbor:",omitempty"`
}

// Change is a directory on either side of an operation. Both may be nil.
type Change struct{ Before, After *Attr }

// Entry is a name in a directory.
type Entry struct {
	_    struct{} `cbor:",toarray"`
	Name string
	ID   ID
	// Cookie resumes a listing after this entry, whatever has happened since.
	Cookie uint64
	Attr   *Attr
}

// FirstCookie is the lowest of an entry that is not "." or "..".
const FirstCookie = 3

// Dots returns those of a directory's "." and ".." that follow a cookie.
func Dots(dir, parent ID, cookie uint64) []Entry {
	return []Entry{{Name: ".", ID: dir, Cookie: 1}, {Name: "..", ID: parent, Cookie: 2}}[min(cookie, 2):]
}

// Refusal is an error that a file system gives in its ordinary course. The numbers are those of NFS.
type Refusal uint32

// The refusals.
const (
	NotOwner     Refusal = 1
	NoEntry      Refusal = 2
	Denied       Refusal = 13
	Exists       Refusal = 17
	CrossShare   Refusal = 18
	NotDirectory Refusal = 20
	IsDirectory  Refusal = 21
	Invalid      Refusal = 22
	TooLarge     Refusal = 27
	ReadOnly     Refusal = 30
	TooManyLinks Refusal = 31
	NameTooLong  Refusal = 63
	NotEmpty     Refusal = 66
	Gone         Refusal = 70
	GuardFailed  Refusal = 10002
)

func (r Refusal) Error() string {
	return fmt.Sprintf("the share refuses, with NFS status %d", uint32(r))
}

// Buffer returns room for the answer to a Read.
func (r *Request) Buffer() []byte {
	count := min(max(r.Count, 0), MaxTransfer)
	if len(r.Data) < count {
		return make([]byte, count)
	}
	return r.Data[:count]
}
