-- The counter, written only if it still has the value that was read.
--
-- expect 2pl:level=read-committed postgres:level=read-committed => holds; ends counter: 1 | 2

create table counter (id int primary key, n int not null);
create table done (client int primary key);
insert into counter values (1, 0);

client c1;
begin;
select n into :n from counter where id = 1;
update counter set n = :n + 1 where id = 1 and n = :n returning n into :stored;
if :stored is not null then
  insert into done values (1);
end if;
commit;

client c2;
begin;
select n into :n from counter where id = 1;
update counter set n = :n + 1 where id = 1 and n = :n returning n into :stored;
if :stored is not null then
  insert into done values (2);
end if;
commit;

invariant nothing_lost: select n = (select count(*) from done) from counter where id = 1;
