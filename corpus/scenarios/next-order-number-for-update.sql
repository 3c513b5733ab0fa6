-- The order number, with `for update` on the search.
-- PostgreSQL makes the second client wait, but does not show it the new row, so the race stays.
-- `si` counts the lock as a write, so here the old highest row materializes the conflict.
--
-- expect postgres:level=read-committed postgres:level=repeatable-read => breaks numbers_differ
-- expect si => clean

create table orders (id int primary key, number int not null);
insert into orders values (1, 100);

client c2;
begin;
select number into :highest from orders order by number desc limit 1 for update;
insert into orders values (2, :highest + 1);
commit;

client c3;
begin;
select number into :highest from orders order by number desc limit 1 for update;
insert into orders values (3, :highest + 1);
commit;

invariant numbers_differ: select count(distinct number) = count(*) from orders;
