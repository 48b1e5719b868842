package incident

import (
	"archive/zip"
	"errors"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"time"
)

// Route is where Download is served, to callers that have shown the token.
const Route = "GET /api/incidents/{name}"

// downloadTime is enough for the largest incident at 1 Mbit/s.
const downloadTime = 15 * time.Minute

// Download answers with the files of an incident, as a zip archive.
func (a *Archive) Download(w http.ResponseWriter, r *http.Request) {
	name := r.PathValue("name")
	if a.Directory == "" || !namePattern.MatchString(name) || !a.has(name) {
		http.Error(w, "no such incident: it is saved 10 s after its alarm, and the oldest are removed", http.StatusNotFound)
		return
	}
	_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(downloadTime)) // else the server's own holds
	w.Header().Set("Content-Type", "application/zip")
	if err := a.pack(w, name); err != nil {
		panic(http.ErrAbortHandler) // so that the caller cannot take a part for the whole
	}
}

func (a *Archive) has(name string) bool {
	_, err := os.Stat(filepath.Join(a.Directory, name+reportExt))
	return err == nil
}

func (a *Archive) pack(dst io.Writer, name string) error {
	packed := zip.NewWriter(dst)
	for _, extension := range extensions {
		if err := a.packFile(packed, name+extension); err != nil && !errors.Is(err, os.ErrNotExist) {
			return err
		}
	}
	return packed.Close()
}

func (a *Archive) packFile(packed *zip.Writer, name string) error {
	file, err := os.OpenInRoot(a.Directory, name)
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }() // it was only read
	// Coded audio does not shrink, and the streams need the processor.
	entry, err := packed.CreateHeader(&zip.FileHeader{Name: name, Method: zip.Store, Modified: time.Now()})
	if err != nil {
		return err
	}
	_, err = io.Copy(entry, file)
	return err
}
