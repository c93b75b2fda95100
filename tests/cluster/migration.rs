//! `g2p migrate`

use crate::support::home::STATE;
use crate::support::postgres::Postgres;
use crate::support::site::Site;
use crate::{FILES, voting};

#[test]
fn two_primaries_bring_their_history_and_their_open_work() {
    let mut a = Site::using(None, &FILES);
    let mut b = a.node();
    [&a, &b].iter().for_each(|node| node.configure(&voting("")));
    let [failed, running, held, shared] = [(); 4].map(|()| a.change());
    a.created(failed).in_shell();
    a.world.finish("", "failure");
    a.await_vote(failed, -1);
    a.created(running).in_shell();
    b.world.edit_change(held, |change| change.is_private = true);
    b.created(held).in_shell();
    a.created(shared).in_shell();
    b.upload(shared).in_shell();
    a.g2p(&["migrate"]).exits(1).says("set `url` under [store] first");

    let server = Postgres::start("", &[]);
    let database = Some(server.url());
    for (node, words) in [(&mut a, "moved 3 changes, of which 0"), (&mut b, "moved 2 changes, of which 1")] {
        node.database = database.clone();
        node.configure(&voting(""));
        node.g2p(&["status"]).exits(1).says("run `g2p migrate`");
        node.g2p(&["log", "104"]).says("patchset-created");
        node.g2p(&["migrate"]).exits(0).says(words);
        node.g2p(&["migrate"]).exits(0).says("nothing to move");
        assert!(node.home.path(STATE).join("state.db.moved").exists());
    }
    b.g2p(&["log", "101"]).says("voted Verified-1");
    b.g2p(&["log", "104"]).says("104/1").says("104/2");
    b.world.edit_change(held, |change| change.is_private = false);
    b.world.await_runs(5);
    b.world.finish("", "success");
    [running, held, shared].iter().for_each(|change| b.await_vote(*change, 1));
    assert_eq!((b.world.vote(failed), b.world.runs().len()), (-1, 5));
    b.g2p(&["status"]).exits(0);
}
