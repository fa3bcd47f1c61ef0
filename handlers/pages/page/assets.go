package page

import (
	"crypto/sha256"
	"fmt"
	"math"
	"net/http"
	"os"
	"path/filepath"
	"strings"

	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/platform/refusal"
)

const maxLogoBytes = 512 << 10

var contentTypes = map[string]string{
	".css": "text/css; charset=utf-8", ".js": "text/javascript; charset=utf-8",
	".svg": "image/svg+xml", ".png": "image/png", ".jpg": "image/jpeg", ".jpeg": "image/jpeg", ".webp": "image/webp",
}

type Asset struct {
	ContentType string
	Content     []byte
}

// ReadLogo reads the operator's logo, or returns the built-in logo if path is empty.
func ReadLogo(path string) (Asset, error) {
	if path == "" {
		return embedded("logo.svg")
	}
	logo := Asset{ContentType: contentTypes[strings.ToLower(filepath.Ext(path))]}
	info, err := os.Stat(path)
	if err != nil {
		return logo, err
	}
	if !strings.HasPrefix(logo.ContentType, "image/") || info.Size() > maxLogoBytes {
		return logo, fmt.Errorf("%s must be an SVG, PNG, JPEG or WebP file of at most 512 KiB", path)
	}
	logo.Content, err = os.ReadFile(path)
	return logo, err
}

func embedded(name string) (Asset, error) {
	content, err := files.ReadFile("assets/" + name)
	return Asset{ContentType: contentTypes[filepath.Ext(name)], Content: content}, err
}

func assetPath(page Page, name string) string { return page.Site.Path("/assets/" + name) }

// AssetRoute serves the style sheet, the scripts and the logo.
func (s *Site) AssetRoute() web.Route {
	return web.Raw("GET /assets/{name}", "", func(c *web.Call) error {
		name := c.PathValue("name")
		asset, err := embedded(name)
		switch {
		case name == "logo":
			asset = s.Logo
		case err != nil:
			return refusal.New(refusal.NotFound, "There is no such file")
		case name == "style.css":
			asset.Content = append(asset.Content, s.theme()...)
		}
		header, tag := c.Writer.Header(), fmt.Sprintf(`"%.8x"`, sha256.Sum256(asset.Content))
		header.Set("Cache-Control", "public, max-age=300")
		// An SVG logo can contain scripts, which must not run.
		header.Set("Content-Security-Policy", "default-src 'none'; style-src 'unsafe-inline'; sandbox")
		if !c.NotModified(tag) {
			c.WriteBody(http.StatusOK, asset.ContentType, asset.Content)
		}
		return nil
	})
}

// theme returns CSS for the accent colour, with black or white text for the higher contrast (WCAG 2 §1.4.3).
func (s *Site) theme() string {
	var channels [3]int
	_, _ = fmt.Sscanf(s.Accent, "#%02x%02x%02x", &channels[0], &channels[1], &channels[2])
	var luminance float64
	for i, weight := range []float64{.2126, .7152, .0722} {
		luminance += weight * math.Pow((float64(channels[i])/255+.055)/1.055, 2.4)
	}
	text := "#fff"
	if (luminance+.05)/.05 > 1.05/(luminance+.05) {
		text = "#000"
	}
	return fmt.Sprintf(":root { --accent: %s; --on-accent: %s; }\n", s.Accent, text)
}
