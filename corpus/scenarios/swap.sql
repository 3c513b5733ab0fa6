-- A := B beside B := A, with A = 3 and B = 17.
-- Any serial order leaves them equal. Snapshot isolation can swap them.
--
-- expect 2pl mvto mv2pl ssi => clean; ends items: 17 17 | 3 3
-- expect si => breaks equal_once_copied; shows G2-item; strange items: 17 3

create table items (id text primary key, n int not null);
create table done (client int primary key);
insert into items values ('a', 3), ('b', 17);

client c1;
begin;
select n into :n from items where id = 'b';
update items set n = :n where id = 'a';
insert into done values (1);
commit;

client c2;
begin;
select n into :n from items where id = 'a';
update items set n = :n where id = 'b';
insert into done values (2);
commit;

invariant equal_once_copied: select min(n) = max(n) or not exists (select 1 from done) from items;
