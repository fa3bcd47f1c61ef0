// Package pages serves the pages that people see in a browser. They are
// rendered on the server and work without JavaScript.
package pages

import (
	"embed"

	"github.com/latchkey/latchkey/handlers/pages/page"
	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/recovery"
)

//go:embed templates
var templates embed.FS

// Pages is the services behind the pages.
type Pages struct {
	*page.Site
	Recovery *recovery.Service
}

// Surface returns the pages' routes.
func (p *Pages) Surface() web.Surface {
	return p.Site.Surface(append(p.linkRoutes(), p.AssetRoute()))
}
