package sources

import (
	"compress/gzip"
	"io"
	"sync"
)

// Compressors are pooled, since setting one up costs more than packing a small project.
var compressors = sync.Pool{New: func() any { return gzip.NewWriter(nil) }}

// Compress gzips what write writes into archive, with no name or time.
func Compress(archive io.Writer, write func(io.Writer) error) error {
	compressor := compressors.Get().(*gzip.Writer)
	defer compressors.Put(compressor)
	compressor.Reset(archive)
	if err := write(compressor); err != nil {
		return err
	}
	return compressor.Close()
}
