package kv

import "github.com/fxamacker/cbor/v2"

// Strings are encoded as bytes, because paths need not be UTF-8. Map keys are
// sorted, so that every replica encodes a value alike.
var (
	encoding = encoder(cbor.TimeRFC3339Nano)
	// RFC 3339 has only the years 0 to 9999, but any number of seconds decodes as a time.
	farEncoding   = encoder(cbor.TimeUnixDynamic)
	decoding      = decoder(cbor.ExtraDecErrorNone)
	wholeDecoding = decoder(cbor.ExtraDecErrorUnknownField)
)

func encoder(times cbor.TimeMode) cbor.EncMode {
	return must(cbor.EncOptions{Sort: cbor.SortCoreDeterministic, String: cbor.StringToByteString, Time: times}.EncMode())
}

func decoder(refuse cbor.ExtraDecErrorCond) cbor.DecMode {
	return must(cbor.DecOptions{
		ByteStringToString: cbor.ByteStringToStringAllowed, ByteStringToTime: cbor.ByteStringToTimeAllowed,
		FieldNameByteString: cbor.FieldNameByteStringAllowed, ExtraReturnErrors: refuse,
		MaxArrayElements: 1 << 20, MaxMapPairs: 1 << 20,
	}.DecMode())
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// Marshal encodes v as CBOR. It panics on a type that has no encoding, which is a bug.
func Marshal[T any](v T) []byte {
	if data, err := encoding.Marshal(v); err == nil {
		return data
	}
	return must(farEncoding.Marshal(v))
}

// Unmarshal decodes CBOR from a disk or a peer.
func Unmarshal[T any](data []byte, v *T) error { return decoding.Unmarshal(data, v) }

// UnmarshalWhole is Unmarshal that refuses a field which v has no place for.
func UnmarshalWhole[T any](data []byte, v *T) error { return wholeDecoding.Unmarshal(data, v) }
