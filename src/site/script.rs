//! Which programs a site's own hook script may run, as far as reading it can tell.

use std::collections::HashMap;
use std::env;
use std::path::PathBuf;

use regex::{Captures, Regex};

/// The ways in which shell, Python, Perl and Ruby hand on their arguments whole.
const ALL_ARGUMENTS: [&str; 4] = ["\"$@\"", "\"${@}\"", "argv", "ARGV"];
/// The ways in which a shell script asks for its own name.
const OWN_NAME: [&str; 5] =
    ["$(basename \"$0\")", "$(basename -- \"$0\")", "$(basename $0)", "`basename $0`", "${0##*/}"];

/// The files called `name` that the script mentions outside comments. None, unless it hands on its arguments.
pub fn programs_called(name: &str, script: &str) -> Vec<PathBuf> {
    let code = expanded_code(name, script);
    if !ALL_ARGUMENTS.iter().any(|form| code.contains(form)) {
        return Vec::new();
    }
    let quoted = code.lines().flat_map(|line| line.split(['"', '\'']));
    let unquoted = code.replace(['"', '\''], "");
    let bare = unquoted.split(|c: char| c.is_whitespace() || ";&|()[],".contains(c));
    let mut programs = Vec::new();
    for word in quoted.chain(bare) {
        if word == name {
            programs.extend(env::var_os("PATH").iter().flat_map(env::split_paths).map(|folder| folder.join(name)));
        } else if word.starts_with('/') && word.rsplit('/').next() == Some(name) {
            programs.push(word.into());
        }
    }
    programs
}

/// The lines that are neither comments nor plain assignments, with the assigned values and the home folder put in.
fn expanded_code(name: &str, script: &str) -> String {
    let assignment = Regex::new(r#"^(?:export |readonly )?(\w+)=("[^"]*"|'[^']*'|\S*)$"#).expect("a fixed pattern");
    let reference = Regex::new(r"\$\{(\w+)\}|\$(\w+)").expect("a fixed pattern");
    let home = env::home_dir().unwrap_or_default().display().to_string();
    let mut values = HashMap::from([("HOME".to_owned(), home)]);
    let mut code = String::new();
    for line in script.lines().map(str::trim).filter(|line| !line.starts_with('#')) {
        let line = line.split(" #").next().unwrap_or(line).trim_end().replace("~/", "$HOME/");
        let line = OWN_NAME.iter().fold(line, |line, form| line.replace(form, name));
        let line = reference.replace_all(&line, |found: &Captures| {
            let (whole, [variable]) = found.extract();
            values.get(variable).cloned().unwrap_or_else(|| whole.to_owned())
        });
        match assignment.captures(&line).map(|found| found.extract()) {
            // The bound keeps values that are built from each other small.
            Some((_, [variable, value])) if value.len() <= nix::libc::PATH_MAX as usize => {
                values.insert(variable.to_owned(), value.trim_matches(['"', '\'']).to_owned());
            }
            Some(_) => {}
            None => code += &format!("{line}\n"),
        }
    }
    code
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_call_is_found_however_its_path_is_built() {
        for (script, is_call) in [
            ("date\n/opt/g/change-merged \"$@\" || true", true),
            ("exec '/opt/g/change-merged' \"${@}\" # ours", true),
            ("BIN=/opt\nexport G=\"$BIN/g\"\n\"${G}\"/$(basename \"$0\") \"$@\"", true),
            ("subprocess.run([\"/opt/g/change-merged\", *sys.argv[1:]])", true),
            ("# /opt/g/change-merged \"$@\"\nnotify \"$@\"", false),
            ("OURS=/opt/g/change-merged\nnotify \"$@\"", false),
            ("/opt/g/change-merged $*", false),
            ("/opt/g/change-merged.old \"$@\"", false),
        ] {
            assert_eq!(
                programs_called("change-merged", script).contains(&"/opt/g/change-merged".into()),
                is_call,
                "{script}"
            );
        }
    }
}
