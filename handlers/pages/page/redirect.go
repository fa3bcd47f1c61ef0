package page

import (
	"html/template"
	"maps"
	"net/http"

	"github.com/latchkey/latchkey/handlers/web"
)

// maxHeaderBytes is the 4 KiB that a stock nginx takes from a server, less the status line,
// the name Location and the headers that net/http adds. Beyond that the browser gets 502.
const maxHeaderBytes = 4096 - 114

var redirectPage = Load(files, "redirect.html")

// Redirect sends the browser on to a path of ours.
func (s *Site) Redirect(c *web.Call, localPath string) error {
	return s.RedirectToURL(c, s.Path(localPath))
}

// RedirectToURL sends the browser on to a URL that has been checked: by a redirect, or
// by a page if the URL does not fit into the headers.
func (s *Site) RedirectToURL(c *web.Call, location string) error {
	header := c.Writer.Header()
	if headerSize(header)+len(location) > maxHeaderBytes {
		// A 303 without a body is neither sniffed nor cached, so these can go.
		optional := http.Header{
			"X-Content-Type-Options": header["X-Content-Type-Options"], "Cache-Control": header["Cache-Control"],
		}
		if headerSize(header)-headerSize(optional)+len(location) > maxHeaderBytes {
			// The URL may have an app's own scheme, and under prompt=none be opened in a frame.
			return s.Render(c, redirectPage, Page{Title: "One moment", Data: template.URL(location), frameable: true})
		}
		maps.DeleteFunc(header, func(name string, _ []string) bool { return optional[name] != nil })
	}
	header.Set("Location", location)
	c.Writer.WriteHeader(http.StatusSeeOther)
	return nil
}

func headerSize(header http.Header) (bytes int) {
	for name, values := range header {
		for _, value := range values {
			bytes += len(name) + len(": \r\n") + len(value)
		}
	}
	return bytes
}
