//! Links the hooks so that they are small and load quickly, for Gerrit's hook thread waits meanwhile.
//!
//! `g2p`, which is the worker and so the one that talks to the network, is linked as usual.

use std::path::PathBuf;
use std::{env, fs, io};

const HOOKS: [&str; 6] =
    ["patchset-created", "comment-added", "change-merged", "change-abandoned", "change-restored", "change-deleted"];
const FLAGS: [&str; 2] = [
    // Relocating a position-independent hook takes about as long as starting any program at all.
    "-no-pie",
    // lld keeps the exception tables of the code that it drops, which would add a third to a hook.
    "-fuse-ld=bfd",
];
/// Linker scripts that are found in place of two shared libraries, so that only libc is loaded.
const SCRIPTS: [(&str, &str); 2] =
    [("libgcc_s.so", "INPUT(-lgcc_eh -lgcc)\n"), ("libm.so", "/* A hook calls nothing of libm. */\n")];

fn main() -> io::Result<()> {
    println!("cargo::rerun-if-changed=build.rs");
    let target = |key: &str| env::var(format!("CARGO_CFG_TARGET_{key}")).unwrap_or_default();
    if target("OS") != "linux" || target("ENV") != "gnu" || target("FEATURE").contains("crt-static") {
        return Ok(());
    }
    let folder = PathBuf::from(env::var_os("OUT_DIR").unwrap_or_default());
    for (name, script) in SCRIPTS {
        fs::write(folder.join(name), script)?;
    }
    for hook in HOOKS {
        println!("cargo::rustc-link-arg-bin={hook}=-L{}", folder.display());
        for flag in FLAGS {
            println!("cargo::rustc-link-arg-bin={hook}={flag}");
        }
    }
    Ok(())
}
