"""Lets a signal handler in wherever the interpreter does, and not only at shared memory."""

import ast


class _Cutter(ast.NodeTransformer):
    def visit_Call(self, node):
        return ast.copy_location(_cut(self.generic_visit(node)), node)

    def visit_FunctionDef(self, node):
        self.generic_visit(node)
        node.body.insert(0, ast.copy_location(ast.Expr(_cut(ast.Constant(None))), node))
        return node

    def visit_Module(self, node):
        """Calls at import are left alone."""
        for statement in node.body:
            if isinstance(statement, (ast.FunctionDef, ast.ClassDef)):
                self.visit(statement)
        return node


def _cut(value):
    return ast.Call(ast.Name("_cut", ast.Load()), [value], [])


def after_every_call(tree):
    """And at the start of every function. The module is then to be given a `_cut(result)`."""
    return ast.fix_missing_locations(_Cutter().visit(tree))
