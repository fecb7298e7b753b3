"""Change files in many ways, and print all that is seen. tests/test_programs_world.py prepares the folder."""
# ruff: noqa: PTH101, PTH103, PTH104, PTH105, PTH109, PTH123

import ctypes
import errno
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path


def attempt(function, *arguments):
    try:
        function(*arguments)
    except OSError as error:
        print(function.__name__, *arguments, errno.errorcode[error.errno])


def shell(line):
    done = subprocess.run(line, shell=True, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    print(line, done.returncode, done.stdout)


top = Path.cwd().parent
with open("history", "a") as file:
    file.write(" appended")
with open("state", "r+") as file:
    file.write("X")
Path("draft").write_text(Path("checkpoint").read_text() + "+1")
os.rename("checkpoint", "checkpoint.old")
os.replace("draft", "checkpoint")
(top / "elsewhere/absolute").write_text("by its absolute path")
Path("../elsewhere/new").write_text("by ..")
Path("linked/through").write_text("through a link to a folder")
Path("link").write_text("through a link to a file")
os.link("untouched", "second-name")
Path("second-name").write_text("through a hard link")
os.chmod("script", 0o755)
os.utime("link", follow_symlinks=False)
os.truncate("long", 2)
attempt(os.mkdir, "results")
attempt(os.rmdir, "results")
attempt(os.unlink, "results")
attempt(os.rmdir, "state")
attempt(open, "absent/file", "w")
attempt(open, "state", "x")
shutil.copytree("results", "backup")
shutil.rmtree("results")
attempt(open, "results/a")
os.makedirs("results/new/deep")
os.rename("renamed", "moved")
Path("moved/inside").write_text("in a folder that was renamed")
os.chdir("results/new")
Path("../../from-below").write_text(os.path.relpath(os.getcwd(), top))
os.chdir(top / "work")
with tempfile.TemporaryDirectory() as scratch:
    shutil.move(shutil.copy2("history", scratch), "copied")
shell("./script; rm -r tree; mkdir -p tree/a/b; echo 1 >>tree/a/b/c; sed -i s/old/new/ history; ls . tree")
shell("touch -d 2001-02-03 long; date -r long +%F; cp -a backup tree/; tar cf - tree | tar tf - | sort")
shell(
    "echo 'int f(void) {return 7;} int main(void) {return 5;}' >f.c; cc -shared f.c -o f.so; cc f.c; ./a.out"
)
print(ctypes.CDLL("./f.so").f(), Path("link").resolve().relative_to(top))
shell("rm f.so a.out; realpath --relative-to=.. state tree/a; find .. -printf '%p %y %m\\n' | sort")
for path in sorted(top.rglob("*")):
    print(path.relative_to(top), path.read_text() if path.is_file() else "")
sys.exit(3)
