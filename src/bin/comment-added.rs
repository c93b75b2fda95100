fn main() -> std::process::ExitCode {
    gerrit_to_platform::comment_added()
}
