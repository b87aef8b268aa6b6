"""Joins the modules that have a .pxd into the source of one extension, `lwshm._compiled`.

One unit loads quickly, costs a fork few mappings, and lets the C compiler inline across modules.

A module's functions and variables get its name as a prefix, so that `steps.enter` becomes a C call
to `protocol_steps__enter`. Classes keep their names. The rest of its top level becomes a function,
which runs when the module is imported and gives its contents: see lwshm/_system/build.py.
"""

import ast
import graphlib
import importlib.util
import re
import runpy
import sys
from pathlib import Path

PACKAGE = "lwshm"
EXTENSION = f"{PACKAGE}._compiled"
# These become inline C, and so are reached by `cimport`.
LAYOUT, MACHINE = f"{PACKAGE}._memory.layout", f"{PACKAGE}._system.machine"
STEPS = f"{PACKAGE}._protocol.steps"
FREE_THREADED = "t" in getattr(sys, "abiflags", "")

_PXD_HEADER = f"""\
cimport cython
from libc.stdint cimport int64_t, uint64_t
cimport {LAYOUT} as layout
cimport {MACHINE} as machine
"""
# The modules that give a public class fields or methods which only compiled code can reach.
STUBBED = ["_words.word", "_handles.handle", "_handles.holding", "_handles.pending", "condition"]
STUBBED += ["keyed.keys", "keyed.blocks"]
# Compiled only so that no signal handler cuts in, or to reach the machine or the C types of others.
_COLD = """
    _system.cleanup _system.descriptors _system.forks _system.mapping _system.pins
    _memory.descriptor _holders.inheritance _holders.orphan_holder _protocol.deadlock
    _handles.reentry _names.editing _kernels.calls _kernels.openings keyed.sweeps keyed.requests
    _history.events _history.grids
    sync._channel.claims sync._channel.memory_file sync._channel.progress sync._channel.sweeps
    sync._channel.onlooker
"""
COLD = {f"{PACKAGE}.{name}" for name in _COLD.split()}
_FUNCTIONS = (ast.FunctionDef, ast.AsyncFunctionDef)


class Amalgam:
    def __init__(self):
        paths = [path for path in Path(PACKAGE).rglob("*.pxd") if path.parent.name != "include"]
        names = [".".join(path.with_suffix("").parts) for path in paths]
        modules = {name: Module(name) for name in sorted(names) if name != MACHINE}
        for module in modules.values():
            module.resolve_imports(modules)
        order = graphlib.TopologicalSorter({name: modules[name].uses for name in modules})
        self.modules = [modules[name] for name in order.static_order()]
        self.origins = {}  # by line of the joined source: a module's number, and its own line
        classes = [name for module in self.modules for name in module.classes]
        if twice := {name for name in classes if classes.count(name) > 1}:
            raise ValueError(f"compiled classes need names of their own: {sorted(twice)}")

    def write(self, folder):
        """Gives the path of the joined source. Files that are as they were keep their times."""
        lines = ["import cython", "from importlib import import_module"]
        for number, module in enumerate(self.modules):
            tree = module.rewritten()
            text = ast.unparse(tree)
            for old, new in zip(_statements(tree), _statements(ast.parse(text)), strict=True):
                self.origins[len(lines) + new.lineno] = number, getattr(old, "lineno", 1)
            lines += text.split("\n")
        loaders = [f"{module.name!r}: {module.loader}" for module in self.modules]
        lines.append(f"MODULES = {{{', '.join(loaders)}}}\n")
        declarations = [_PXD_HEADER, *(module.declarations() for module in self.modules)]
        for name in (EXTENSION, LAYOUT, MACHINE):
            _write(folder / _path(name, ".py").with_name("__init__.py"), "")
        _write(folder / _path(MACHINE, ".pxd"), _path(MACHINE, ".pxd").read_text())
        _write(folder / _path(LAYOUT, ".pxd"), _inline_layout())
        _write(folder / _path(EXTENSION, ".pxd"), "\n".join(declarations))
        return _write(folder / _path(EXTENSION, ".py"), "\n".join(lines))

    def patched(self, code, cold=COLD, is_free_threaded=FREE_THREADED):
        """The C that Cython has made of the joined source, made ready for the compiler."""
        code = self.leave_cold_code_unoptimised(self.force_inlining(code), cold)
        return self.restore_names(self.guard_entries(code) if is_free_threaded else code)

    def force_inlining(self, code):
        """Of what a .pxd calls `inline`. In a unit this large, the compiler does little itself."""
        for module in self.modules:
            for name in re.findall(r"^cdef inline [^(]*?(\w+)\(", module.pxd, re.MULTILINE):
                head = rf"^static (?=[^(\n]*_compiled_{module.joined(name)}\()"
                attributes = (
                    "static LWSHM_STEP " if module.name == STEPS else "static LWSHM_INLINE "
                )
                code = _patch(head, attributes, code, f"the C of {module.name}.{name}")
        return code

    def leave_cold_code_unoptimised(self, code, cold):
        """Optimising takes most of the build's time, and these would gain nothing by it."""
        # The imports, and the private methods that serve only the first call for a lock.
        names = [r"load_\w+", r"(?:Named|Placed)Locks_\d*_[a-z]\w+"]
        for module in (module for module in self.modules if module.name in cold):
            names += [rf"{module.prefix}__\w+", *(rf"{name}_\w+" for name in module.classes)]
        _expect({module.name for module in self.modules} >= cold, "every module in COLD")
        function = rf"__pyx_(?:p[wf]|f)_5lwshm_9_compiled_\d*(?:{'|'.join(names)})"
        head = rf"^static (?=[^(\n]*\b(?:{function}|__pyx_pymod_exec_\w+)\()"
        return _patch(head, "static LWSHM_UNOPTIMISED ", code, "the C of the cold modules")

    def guard_entries(self, code):
        """Of the calls from Python: see lwshm/_system/free_threading.h."""
        for kind in ("pw", "gb", "getprop", "setprop"):  # functions, coroutines and attributes
            head = rf"^(static [^(;\n]*\b__pyx_{kind}_\w+\([^;{{]*\{{)"
            declared = len(set(re.findall(rf"\b__pyx_{kind}_5lwshm\w+(?=\()", code)))
            code, count = re.subn(head, r"\1 LWSHM_ONE_AT_A_TIME", code, flags=re.MULTILINE)
            _expect(0 < declared <= count, f"the C's __pyx_{kind}_ functions")
        return code

    def restore_names(self, code):
        """In the C, have tracebacks and classes name the modules that they came from."""
        table = re.search(r"__pyx_f\[\] = \{(.*?)\};", code, re.DOTALL)
        _expect(table, "the C's table of file names")
        first = table[1].count(",")
        paths = "".join(f'"{_path(module.name, ".py")}",' for module in self.modules)
        code = code[: table.end(1)] + paths + code[table.end(1) :]

        def relocate(match):
            number, line = self.origins.get(int(match[1]), (-first, match[1]))
            return f"__PYX_ERR({first + number}, {line},"

        code = _patch(r"__PYX_ERR\(0, (\d+),", relocate, code, "the C's line numbers")
        # Cython keeps a traceback's code objects by line alone, which the modules now share.
        key = "(int)((size_t)filename % 500009 * 4096 + py_line)"
        code = _patch(r"c_line \? -c_line : py_line", key, code, "the C's cache of code objects")
        homes = {name: module.name for module in self.modules for name in module.classes}
        prefixes = {module.prefix: module.name for module in self.modules}

        def rename(match):
            prefix, _, rest = match[1].partition("__")
            if match[1] in homes:
                return f'"{homes[match[1]]}.{match[1]}'
            return f'"{prefixes[prefix]}.{rest}' if prefix in prefixes else match[0]

        code = _patch(rf'"{re.escape(EXTENSION)}\.(?:"")?(\w+)', rename, code, "the C's names")
        for module in self.modules:
            for name in module.c_classes:
                _expect(f'"{module.name}.{name}"' in code, f"the C's name for class {name}")
        return code


class Module:
    def __init__(self, name):
        self.name = name
        self.prefix = "_".join(part.strip("_") for part in name.split(".")[1:])
        self.loader = f"load_{self.prefix}"
        self.tree = ast.parse(_path(name, ".py").read_text())
        self.doc = ast.get_docstring(self.tree)
        self.tree = _WithoutTypes().visit(self.tree)
        self.pxd = _path(name, ".pxd").read_text()
        self.c_classes = set(re.findall(r"^cdef class (\w+)", self.pxd, re.MULTILINE))
        self.classes = [node.name for node in self.tree.body if isinstance(node, ast.ClassDef)]
        self.own = {own: self.joined(own) for own in _bound_in(self.tree.body)}
        self.names = dict(self.own)  # what each global name becomes
        self.aliases = {}  # of other compiled modules
        self.uses = []  # the names of those

    def joined(self, name):
        return name if name in self.classes else f"{self.prefix}__{name}"

    def resolve_imports(self, modules):
        """Imports of compiled modules go, and the rest become absolute."""
        body = []
        for node in self.tree.body:
            if not isinstance(node, (ast.Import, ast.ImportFrom)):
                body.append(node)
                continue
            source = None
            if isinstance(node, ast.ImportFrom):
                relative = "." * node.level + (node.module or "")
                source = importlib.util.resolve_name(relative, self.name.rpartition(".")[0])
            for alias in node.names:
                bound, whole = alias.asname or alias.name, f"{source}.{alias.name}"
                if whole in modules:
                    self.aliases[bound] = modules[whole]
                    self.uses.append(whole)
                elif source in modules:
                    self.names[bound] = modules[source].joined(alias.name)
                    self.uses.append(source)
                elif whole not in (LAYOUT, MACHINE) and bound in _names_in(self.tree):
                    self.names[bound] = self.joined(bound)
                    line = f"import {alias.name} as {self.names[bound]}"
                    body += ast.parse(f"from {source} {line}" if source else line).body
        self.tree.body = body

    def rewritten(self):
        definitions, set_up = [], []
        for node in _Renamer(self).visit(self.tree).body:
            (definitions if self._needs_no_import(node) else set_up).append(node)
        self._copy_decorators(definitions)
        late = set(_bound_in(set_up, imports=True))
        for node in (inner for each in definitions for inner in ast.walk(each)):
            if isinstance(node, ast.arguments) and late & _names_in(node):
                raise ValueError(f"a default in {self.name} would be read before it is imported")
        c_only = {name for line in self._c_lines("cdef") for name in _declared_in(line)}
        contents = [f"{name!r}: {self.own[name]}" for name in self.own if name not in c_only]
        lines = [f"global {name}" for name in sorted(late)]
        lines += [f"import_module({name!r})" for name in dict.fromkeys(self.uses)]
        lines.append(f"return {{'__doc__': {self.doc!r}, {', '.join(contents)}}}")
        [loader] = ast.parse("\n    ".join([f"def {self.loader}():", *lines])).body
        homeless = [name for name in self.classes if name not in self.c_classes]
        set_up += [ast.parse(f"{name}.__module__ = {self.name!r}").body[0] for name in homeless]
        loader.body[-1:-1] = set_up
        return ast.Module([*definitions, loader], [])

    def _copy_decorators(self, definitions):
        """Cython overlooks a class's `freelist` and a method's `final` in a .pxd."""
        copied = 0
        for kind in (node for node in definitions if isinstance(node, ast.ClassDef)):
            for text in re.findall(rf"@(cython.freelist.*)\ncdef class {kind.name}\b", self.pxd):
                kind.decorator_list += ast.parse(f"{text}, cython.cclass").body[0].value.elts
                copied += 1
            body = re.search(rf"^cdef class {kind.name}\b.*\n((?: .*\n|\n)*)", self.pxd, re.M)[1]
            final = re.findall(r"@cython.final\n(?: *@.*\n)* *cdef [^(]*?(\w+)\(", body)
            for method in kind.body:
                if getattr(method, "name", None) in final:
                    method.decorator_list.append(ast.parse("cython.final").body[0].value)
                    copied += 1
        wanted = re.findall(r"^@cython.freelist|^ +@cython.final", self.pxd, re.MULTILINE)
        _expect(copied == len(wanted), f"a `freelist` or a method's `final` in {self.name}'s .pxd")

    def _needs_no_import(self, node):
        if isinstance(node, ast.Assign):
            return _names_in(node.value) <= {"object"}
        return isinstance(node, _FUNCTIONS) or getattr(node, "name", "") in self.c_classes

    def declarations(self):
        text = re.sub(r"^(from \S+ )?cimport .*\n", "", self.pxd, flags=re.MULTILINE)
        for line in self._c_lines("cdef|cpdef"):
            head, bracket, rest = line.partition("(")
            what = f"`{line}` in {self.name}'s .pxd"
            _expect(set(_declared_in(line)) <= self.own.keys(), what)
            head = _patch(r"\w+(?=,|$)", lambda name: self.joined(name[0]), head, what)
            head = head.replace(" inline ", " ")  # see force_inlining
            text = _patch(f"^{re.escape(line)}$", head + bracket + rest, text, what)
        return text

    def _c_lines(self, keywords):
        """The first line of each function and variable that the .pxd declares."""
        return re.findall(rf"^(?:{keywords}) (?!class ).*", self.pxd, re.MULTILINE)


class _WithoutTypes(ast.NodeTransformer):
    """The annotations are for mypy, and so are the imports that only they need."""

    def visit_If(self, node):
        is_for_mypy = ast.unparse(node.test) == "TYPE_CHECKING"
        return node.orelse if is_for_mypy else self.generic_visit(node)

    def visit_arg(self, node):
        node.annotation = None
        return node

    def visit_FunctionDef(self, node):
        node.returns = None
        return self.generic_visit(node)

    visit_AsyncFunctionDef = visit_FunctionDef

    def visit_Assign(self, node):
        return None if ast.unparse(node.value).startswith("TypeVar(") else node

    def visit_AnnAssign(self, node):
        is_type = node.value is None or ast.unparse(node.annotation) == "TypeAlias"
        plain = ast.Pass() if is_type else ast.Assign([node.target], node.value)
        return ast.copy_location(plain, node)


class _Renamer(ast.NodeTransformer):
    def __init__(self, module):
        self.module = module
        self.local = set()  # names that mean something else here
        self.enclosing = set()  # those of them that a nested function sees

    def visit_Name(self, node):
        if node.id not in self.local:
            node.id = self.module.names.get(node.id, node.id)
        return node

    def visit_Attribute(self, node):
        owner = getattr(node.value, "id", None)
        if owner in self.module.aliases and owner not in self.local:
            name = self.module.aliases[owner].joined(node.attr)
            return ast.copy_location(ast.Name(name, node.ctx), node)
        return self.generic_visit(node)

    def visit_Call(self, node):
        """Cython makes a direct call of `Lock.__new__(Lock)`, which no seal is in the way of.

        A thread's holder and its lanes come as bare pointers, and need a cast.
        """
        if ast.unparse(node.func) == "machine.blank":
            kind = ast.unparse(node.args[0])
            if kind in self.module.c_classes:
                node.func = ast.Attribute(ast.Name(kind, ast.Load()), "__new__", ast.Load())
        if ast.unparse(node.func) == "machine.thread_holder":
            cast = ast.parse("cython.cast(ThreadHolder)").body[0].value
            cast.args.append(self.generic_visit(node))
            return cast
        if ast.unparse(node.func) == "machine.lane":
            kind = node.args.pop(0)
            return ast.Call(ast.parse("cython.cast").body[0].value, [kind, node], [])
        return self.generic_visit(node)

    def visit_Global(self, node):
        node.names = [self.module.names[name] for name in node.names]
        return node

    def visit_ClassDef(self, node):
        return self._inside(node, self.enclosing | set(_bound_in(node.body)), self.enclosing)

    def visit_FunctionDef(self, node):
        if node in self.module.tree.body:
            node.name = self.module.joined(node.name)
        inner = list(ast.walk(node))
        bound = {n.id for n in inner if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
        bound |= {n.arg for n in inner if isinstance(n, ast.arg)}
        bound |= {n.name for n in inner[1:] if isinstance(n, (ast.ExceptHandler, *_FUNCTIONS))}
        bound -= {name for n in inner if isinstance(n, ast.Global) for name in n.names}
        return self._inside(node, self.enclosing | bound, self.enclosing | bound)

    visit_AsyncFunctionDef = visit_Lambda = visit_FunctionDef

    def _inside(self, node, local, enclosing):
        outer = self.local, self.enclosing
        self.local, self.enclosing = local, enclosing
        self.generic_visit(node)
        self.local, self.enclosing = outer
        return node


def write_stubs(folder):
    """An installed .pyi hides from editors and mypy what only C can reach. The source tree has
    none, since lwshm's own code uses those members."""
    for name in (f"{PACKAGE}.{each}" for each in STUBBED):
        _write(folder / _path(name, ".pyi"), stub_of(name))


def stub_of(name):
    tree = ast.parse(_path(name, ".py").read_text())
    hidden = set()
    for module in (name, f"{PACKAGE}.{STUBBED[0]}"):  # a Word declares a Handle's fields too
        pxd = _path(module, ".pxd").read_text()
        for line in re.findall(r"^ +cdef (?!readonly |public ).*", pxd, re.MULTILINE):
            hidden.update(_declared_in(line))
    for kind in (node for node in tree.body if isinstance(node, ast.ClassDef)):
        shown = [node for node in kind.body if _member_name(node) not in hidden]
        kind.body = shown or [ast.Pass()]
    for function in (node for node in ast.walk(tree) if isinstance(node, _FUNCTIONS)):
        doc = function.body[:1] if ast.get_docstring(function) else []
        function.body = [*doc, ast.Expr(ast.Constant(...))]
    tree.body[1:] = [node for node in tree.body[1:] if not isinstance(node, ast.Expr)]
    return ast.unparse(tree) + "\n"


def _member_name(node):
    return node.target.id if isinstance(node, ast.AnnAssign) else getattr(node, "name", None)


def _patch(pattern, replacement, text, what):
    text, count = re.subn(pattern, replacement, text, flags=re.MULTILINE)
    _expect(count, what)
    return text


def _expect(matched, what):
    """A patch that missed would give a build that works, but is slower or names the wrong lines."""
    if not matched:
        raise ValueError(
            f"tools/amalgamate.py could not match {what}. If Cython is newer than this release of "
            "lwshm, build with an older one, or set LWSHM_PURE=1 for the portable build"
        )


def _bound_in(body, imports=False):
    for node in body:
        if isinstance(node, (ast.ClassDef, *_FUNCTIONS)):
            yield node.name
        elif isinstance(node, ast.Assign):
            names = [name for target in node.targets for name in ast.walk(target)]
            yield from (name.id for name in names if _is_stored(name))
        elif imports and isinstance(node, (ast.Import, ast.ImportFrom)):
            yield from (alias.asname for alias in node.names)


def _is_stored(node):
    return isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)


def _names_in(tree):
    return {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}


def _declared_in(line):
    return re.findall(r"\w+(?=,|$)", line.partition("(")[0])


def _statements(tree):
    return [node for node in ast.walk(tree) if isinstance(node, ast.stmt)]


def _inline_layout():
    """layout.py's constants and one-expression functions, as C."""
    source = _path(LAYOUT, ".py")
    lines = ["from libc.stdint cimport uint64_t", "cdef extern from *:"]
    for name, value in runpy.run_path(str(source)).items():
        if type(value) is int:
            lines.append(f'    const uint64_t {name} "{value}ULL"')
    for function in ast.parse(source.read_text()).body:
        if isinstance(function, ast.FunctionDef):
            result = "bint" if function.returns.id == "bool" else "uint64_t"
            arguments = ", ".join(f"uint64_t {argument.arg}" for argument in function.args.args)
            lines.append(f"cdef inline {result} {function.name}({arguments}) noexcept nogil:")
            lines.append(f"    {ast.unparse(_Unsigned().visit(function.body[-1]))}")
    return "\n".join(lines) + "\n"


class _Unsigned(ast.NodeTransformer):
    """Cython would make a Python object of a literal that is too long for a C long."""

    def visit_Constant(self, node):
        return ast.Name(f"{node.value}ULL")


def _path(module, suffix):
    return Path(*module.split(".")).with_suffix(suffix)


def _write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    if not path.exists() or path.read_text() != text:
        path.write_text(text)
    return path
