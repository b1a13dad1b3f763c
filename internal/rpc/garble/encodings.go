package garble

import (
	"bytes"
	"encoding/json"
	"io"
	"strconv"

	"github.com/planaria-backup/planaria/internal/kv"
	"github.com/planaria-backup/planaria/internal/rpc"
)

// CBOR returns a value after a script's edits. What is not CBOR is edited as a string of bytes.
func CBOR(data, script []byte) []byte {
	var tree any
	if kv.Unmarshal(data, &tree) != nil {
		return Bytes(data, script)
	}
	return kv.Marshal(run(tree, script))
}

// Bytes returns a string of bytes after a script's edits.
func Bytes(data, script []byte) []byte { return run(data, script).([]byte) }

// JSON is CBOR for a series of JSON values.
func JSON(data, script []byte) []byte {
	var series []any
	decoder := json.NewDecoder(bytes.NewReader(data))
	for decoder.UseNumber(); decoder.More(); {
		var tree any
		if decoder.Decode(&tree) != nil {
			return Bytes(data, script)
		}
		series = append(series, tree)
	}
	for _, p := range places(nil, place{value: series}) {
		if number, ok := p.value.(json.Number); ok {
			if n, err := strconv.ParseInt(string(number), 10, 64); err == nil {
				p.set(n)
			}
		}
	}
	var out bytes.Buffer
	series, _ = run(series, script).([]any)
	for _, tree := range series {
		_ = json.NewEncoder(&out).Encode(tree) // it was decoded from JSON
	}
	return out.Bytes()
}

// message is any that a frame can hold.
type message struct {
	rpc.Bulk
	head any
}

func (m *message) MarshalCBOR() ([]byte, error)    { return kv.Marshal(m.head), nil }
func (m *message) UnmarshalCBOR(data []byte) error { return kv.Unmarshal(data, &m.head) }

// frame reads one, edits its head and its chunks, and keeps what follows it.
func frame(r io.Reader, script []byte) (rpc.Frame, error) {
	in, err := rpc.Decode[message](r)
	if err != nil {
		return nil, err
	}
	tree := []any{in.head}
	for _, chunk := range in.Chunks {
		tree = append(tree, chunk)
	}
	out := &message{}
	tree, _ = run(tree, script).([]any)
	for i, value := range tree {
		if chunk, _ := value.([]byte); i > 0 {
			out.Chunks = append(out.Chunks, chunk)
		} else {
			out.head = value
		}
	}
	rest, err := io.ReadAll(r)
	return append(rpc.Encode(out), rest), err
}
