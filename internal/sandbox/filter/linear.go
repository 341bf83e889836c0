package filter

import (
	"errors"
	"math"
	"slices"

	"cel.dev/cel-go/cel"
	"cel.dev/cel-go/common/ast"
	"cel.dev/cel-go/common/operators"
	"cel.dev/cel-go/common/overloads"
	"cel.dev/cel-go/common/types"
	exprpb "google.golang.org/genproto/googleapis/api/expr/v1alpha1"
	"google.golang.org/protobuf/proto"
)

const (
	maxLinearNodes = 300
	// Parsed data can take forty times its size, so a larger payload is left to the sandbox.
	maxLinearData = 32 << 10
)

// Linear is a filter that has no loop and builds no value larger than its input. Each part of it
// runs once, and walks the data once at most.
type Linear struct {
	program cel.Program
	shape   shape
}

// Load returns the filter of a plan, without running CEL's parser or checker.
func Load(plan []byte) (*Linear, error) {
	var checked exprpb.CheckedExpr
	if err := proto.Unmarshal(plan, &checked); err != nil {
		return nil, err
	}
	tree, err := cel.CheckedExprToAstWithSource(&checked, nil)
	if err != nil {
		return nil, err
	}
	var l Linear
	if !l.shape.add(tree.NativeRep().Expr()) {
		return nil, errors.New("the filter is not linear")
	}
	env, err := environment()
	if err == nil {
		l.program, err = env.Program(tree)
	}
	return &l, err
}

// Run is as for a [Filter].
func (l *Linear) Run(e Event) (bool, error) {
	if l.shape.dataUses > 0 && l.shape.dataUses == len(l.shape.members) {
		e = e.narrowed(l.shape.members)
	}
	return run(l.program, e)
}

// Steps bounds the work of one run on data of that size, apart from parsing it. A step is about
// that of one comparison.
func (l *Linear) Steps(dataSize int) int {
	switch {
	case l.shape.dataUses == 0:
		return l.shape.nodes
	case dataSize > maxLinearData:
		return math.MaxInt
	}
	return l.shape.nodes + l.shape.walks*dataSize/2 // an item of a list takes two bytes or more
}

func planOf(tree *cel.Ast) []byte {
	if !new(shape).add(tree.NativeRep().Expr()) {
		return nil
	}
	checked, err := cel.AstToCheckedExpr(tree)
	if err != nil {
		return nil
	}
	plan, _ := proto.Marshal(checked) // without a plan the filter stays in the sandbox
	return plan
}

// shape is the measure of a linear expression.
type shape struct {
	nodes int
	// walks counts the calls whose work grows with the data.
	walks int
	// dataUses counts the mentions of data, and members has the name of each that is a data.name.
	dataUses int
	members  []string
}

// add measures an expression, and reports whether it is linear. What it does not list is not.
func (s *shape) add(e ast.Expr) bool {
	if s.nodes++; s.nodes > maxLinearNodes {
		return false
	}
	switch e.Kind() {
	case ast.LiteralKind:
		return true
	case ast.IdentKind:
		if e.AsIdent() == "data" {
			s.dataUses++
		}
		return true
	case ast.SelectKind:
		if e.AsSelect().Operand().AsIdent() == "data" {
			s.members = append(s.members, e.AsSelect().FieldName())
		}
		return s.add(e.AsSelect().Operand())
	case ast.ListKind:
		s.nodes += e.AsList().Size()
		return s.nodes <= maxLinearNodes && isConstant(e)
	case ast.CallKind:
		return s.addCall(e.AsCall())
	}
	return false
}

func (s *shape) addCall(call ast.CallExpr) bool {
	args := call.Args()
	if call.IsMemberFunction() {
		args = append([]ast.Expr{call.Target()}, args...)
	}
	walks := false
	switch call.FunctionName() {
	case operators.LogicalAnd, operators.LogicalOr, operators.LogicalNot, operators.Conditional,
		operators.Negate, operators.Multiply, operators.Divide, operators.Modulo, operators.Subtract:
	case operators.Add: // which also joins lists and text
		if !slices.ContainsFunc(args, isNumber) {
			return false
		}
	case operators.Equals, operators.NotEquals, operators.Less, operators.LessEquals, operators.Greater, operators.GreaterEquals:
		walks = !slices.ContainsFunc(args, isConstant)
	case operators.In, operators.Index, overloads.StartsWith, overloads.EndsWith:
		walks = !isConstant(args[1])
	case overloads.Size, overloads.Contains, overloads.TypeConvertInt, overloads.TypeConvertDouble, overloads.TypeConvertString:
		walks = true
	default:
		return false
	}
	if walks {
		s.walks++
	}
	return !slices.ContainsFunc(args, func(arg ast.Expr) bool { return !s.add(arg) })
}

// isConstant reports whether e is a literal, or a flat list of them.
func isConstant(e ast.Expr) bool {
	if e.Kind() == ast.ListKind {
		return !slices.ContainsFunc(e.AsList().Elements(), func(item ast.Expr) bool { return item.Kind() != ast.LiteralKind })
	}
	return e.Kind() == ast.LiteralKind
}

func isNumber(e ast.Expr) bool {
	switch e.AsLiteral().(type) {
	case types.Int, types.Double:
		return true
	}
	return false
}
