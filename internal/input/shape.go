package input

import (
	"encoding/json"
	"fmt"
	"reflect"
	"strings"
	"sync"
	"time"

	"github.com/sealpost/sealpost/internal/patch"
)

var (
	rawType   = reflect.TypeFor[json.RawMessage]()
	timeType  = reflect.TypeFor[time.Time]()
	patchPath = reflect.TypeFor[patch.Field[bool]]().PkgPath()
)

// Member is a field of a struct under the name that callers know it by.
type Member struct {
	Name  string
	Field reflect.StructField
}

// Members returns the fields of a struct, those of embedded structs included, that have a name in
// their tag.
func Members(t reflect.Type, tag string) []Member {
	var members []Member
	for _, field := range reflect.VisibleFields(t) {
		if name, _, _ := strings.Cut(field.Tag.Get(tag), ","); name != "" && name != "-" {
			members = append(members, Member{name, field})
		}
	}
	return members
}

// PatchValue returns T if t is a patch.Field[T], and else nil.
func PatchValue(t reflect.Type) reflect.Type {
	if t.PkgPath() != patchPath {
		return nil
	}
	value, _ := t.FieldByName("Value")
	return value.Type
}

var jsonMembers sync.Map // reflect.Type to []Member

func membersOf(t reflect.Type) []Member {
	if known, ok := jsonMembers.Load(t); ok {
		return known.([]Member)
	}
	members := Members(t, "json")
	if len(members) > 64 {
		panic(fmt.Sprintf("input: %s has more fields than the decoder can keep track of", t))
	}
	jsonMembers.Store(t, members)
	return members
}

// choices says what could have been meant by a name that is not among members.
func choices(kind string, members []Member) string {
	if len(members) == 0 {
		return "this call takes none"
	}
	names := make([]string, len(members))
	for i, m := range members {
		names[i] = m.Name
	}
	return "the " + kind + " are " + strings.Join(names, ", ")
}

// shown makes a name that the caller chose fit for an error's field.
func shown(name string) string {
	if name == "" {
		return `""`
	}
	return fmt.Sprintf("%.100s", strings.ToValidUTF8(name, "\uFFFD"))
}
