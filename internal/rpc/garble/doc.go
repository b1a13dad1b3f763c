// Package garble is for fuzz targets. It edits the values within a valid
// message, so that an input gets past the encoding and reaches the code behind it.
//
// The fuzzer's input is a script: three bytes for each edit, which choose a
// value, a kind of change and an operand. The empty script changes nothing.
package garble
