// A contract as a statechart. A state lies inside those whose needs it shares, and a handler may go from any to any
// other, so the only arrows are those by which handlers begin.
import { ruleInWords } from "../format";
import type { Contract, Lock, States } from "../types";
import { Badge } from "./layout";

interface DiagramProps {
  contract: Contract;
  locks: Lock[];
}

function Occupants({ locks }: { locks: Lock[] }) {
  const waiting = locks.filter((lock) => lock.waiting).length;
  return (
    <>
      {locks.length > waiting && <Badge text={`${locks.length - waiting} in it`} tone="good" />}
      {waiting > 0 && <Badge text={`${waiting} waiting`} tone="warning" />}
    </>
  );
}

const Level = ({ states, contract, locks }: DiagramProps & { states: States }) => (
  <ul class="states">
    {Object.entries(states).map(([name, state]) => (
      <li key={name}>
        {contract.initial.filter((rule) => rule.state === name).map((rule) => (
          <p class="entry" key={rule}>{rule.when ? `if ${ruleInWords(rule.when)}` : "at the start"}</p>
        ))}
        <div class="state">
          <div class="row"><b>{name}</b><Occupants locks={locks.filter((lock) => lock.state === name)} /></div>
          {state.needs.map((need) => (
            <p key={need}><small>{need.mode}</small> <code>{need.path}</code>{need.when && <small> if {ruleInWords(need.when)}</small>}</p>
          ))}
          {state.states && Object.keys(state.states).length > 0 && <Level states={state.states} contract={contract} locks={locks} />}
        </div>
      </li>
    ))}
  </ul>
);

export const ContractDiagram = (props: DiagramProps) => <Level states={props.contract.states} {...props} />;
