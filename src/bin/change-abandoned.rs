use gerrit_to_platform::{Hook, small_hook};

fn main() -> std::process::ExitCode {
    small_hook(Hook::ChangeAbandoned)
}
