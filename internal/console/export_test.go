package console

const MaxUnderWay = maxUnderWay

// SessionRoutes returns the pattern of each route that needs a session, with its scope.
func SessionRoutes() map[string]string {
	scopes := map[string]string{}
	for _, rt := range routes {
		if rt.scope != public {
			scopes[rt.fullPattern()] = string(rt.scope)
		}
	}
	return scopes
}
