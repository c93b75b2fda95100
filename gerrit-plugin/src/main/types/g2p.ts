// The types that static/g2p.js is checked against. Nothing here goes into the jar.
import '@gerritcodereview/typescript-api/gerrit';
import type * as api from '@gerritcodereview/typescript-api/checks';
import type {HttpMethod} from '@gerritcodereview/typescript-api/rest';

/** A type of Gerrit's with each enum as its strings, since a plain script cannot import enums. */
type Plain<T> = T extends string
  ? `${T}`
  : T extends Date | api.ActionCallback | (() => void)
    ? T
    : {[Key in keyof T]: Plain<T[Key]>};

declare global {
  namespace Tab {
    type Action = api.Action;
    type Category = Plain<api.Category>;
    type ChangeData = api.ChangeData;
    type Link = Plain<api.Link>;
    type Method = HttpMethod;
    type Provider = api.ChecksProvider;
    type Response = Plain<api.FetchResponse>;
    type Result = Plain<api.CheckResult>;
    type Run = Plain<api.CheckRun>;
    type Status = Plain<api.RunStatus>;
  }

  /** What the views answer. Gerrit leaves out the members that g2p prints as null. */
  namespace G2p {
    interface View {
      label?: string;
      no_vote?: string;
      skipped?: string;
      waiting?: Wait;
      problems?: string[];
      checks: Check[];
    }

    interface Wait {
      reason: string;
      text: string;
    }

    interface Check {
      name: string;
      workflow: string;
      repository: string;
      votes: boolean;
      can_rerun: boolean;
      can_cancel: boolean;
      attempts: Attempt[];
    }

    interface Attempt {
      number: number;
      state: string;
      waiting?: Wait;
      detail?: string;
      url?: string;
      queued?: string;
      started?: string;
      finished?: string;
      seconds?: number;
      failed_jobs?: Job[];
      findings?: Finding[];
    }

    interface Job {
      name: string;
      url?: string;
      steps?: {name: string; url?: string}[];
    }

    interface Finding {
      path: string;
      line?: number;
      end_line?: number;
      level: string;
      title?: string;
      message: string;
    }

    interface Answer {
      accepted: boolean;
      message: string;
    }

    /** Makes the button that posts to a view: for one check, or without one for all. */
    type Button = (name: string, view: 'rerun' | 'cancel', check?: Check) => api.Action;
  }
}
