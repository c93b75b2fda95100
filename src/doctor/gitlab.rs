//! Fetching a GitLab project's root file, with the files that it includes, to judge them.

use super::Listener;
use super::platforms::{ask, patiently};
use super::root_file::CiFiles;
use crate::domain::route::Source;
use crate::http::{Class, RequestError};
use crate::platform::Client;
use crate::text;

/// Each costs a call.
const MAX_INCLUDED_FILES: usize = 20;

pub async fn check_root_file(
    client: &Client,
    source: &Source,
    branch: &str,
    workflows: &[&str],
    out: &mut dyn Listener,
) -> Result<(), RequestError> {
    let repo = source.repo();
    let path = patiently(async || client.gitlab_root_file(ask(&repo)).await).await?;
    let subject = format!("{repo}: {path}");
    if path.contains('@') || path.contains("://") {
        out.on("root-file").skip(format!("{subject} is outside the project"), "check that it includes each workflow");
        return Ok(());
    }
    let fetch = async |path: &str| {
        let bytes = patiently(async || client.gitlab_file(ask(&repo), path, branch).await).await?;
        Ok::<_, RequestError>(bytes.as_deref().map(text::decode))
    };
    let mut files = match fetch(&path).await.map(|text| text.as_deref().map(CiFiles::parse)) {
        Ok(Some(Ok(files))) => files,
        Ok(Some(Err(error))) => {
            out.on("root-file")
                .skip(format!("{subject} cannot be read as YAML: {error}"), "try it in GitLab's pipeline editor");
            return Ok(());
        }
        Ok(None) => {
            out.on("root-file").fail(format!("{subject} is missing on `{branch}`"), "copy one from examples/gitlab");
            return Ok(());
        }
        Err(error) if error.class == Class::Permanent => {
            out.on("root-file").skip(format!("{subject}: {}", error.problem.message), error.problem.hint);
            return Ok(());
        }
        Err(error) => return Err(error),
    };
    for _ in 0..MAX_INCLUDED_FILES {
        let Some(next) = files.unread_include().filter(|_| !workflows.iter().all(|file| files.includes(file))) else {
            break;
        };
        let text = fetch(&next).await?;
        files.add(next, text.as_deref());
    }
    let mut faults = files.disagreements(client.pass_as(), workflows, source.required.is_some());
    let left_out: Vec<_> = workflows.iter().copied().filter(|file| !files.includes(file)).collect();
    let is_in_doubt = !left_out.is_empty() && !files.is_complete();
    if is_in_doubt {
        let message = format!("{subject} may include {} through files that were not read", left_out.join(", "));
        out.on("root-file").skip(message, "check that it does");
    } else {
        faults.extend(left_out.into_iter().map(CiFiles::not_included));
    }
    if faults.is_empty() && !is_in_doubt {
        out.on("root-file").ok(format!("{subject} includes each workflow, and agrees with `pass_as`"));
    }
    faults.into_iter().for_each(|problem| out.on("root-file").trouble(&subject, problem));
    Ok(())
}
